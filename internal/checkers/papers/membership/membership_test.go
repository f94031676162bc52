package membership

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

// A join may take 20 ms, and a detection 31 ms.
var bounds = []string{"d_h=20ms", "d_n=10ms", "d_u=1ms", "d_c=5ms", "d_r=25ms"}

func event(ms int, node, f string, value history.Value) history.Op {
	return history.Op{Time: time.Duration(ms) * time.Millisecond, Type: history.Info, Process: history.Process{Name: node}, F: f, Value: value}
}

func viewValue(group int, members []string) history.Value {
	return history.Of(map[string]any{"group": group, "members": append([]string{}, members...)})
}

// parse reads "MILLISECONDS NODES EVENT [ARGUMENTS]; ...". Each letter of NODES is a node, and "-" the nemesis.
func parse(text string) []history.Op {
	var ops []history.Op
	for line := range strings.SplitSeq(text, ";") {
		words := strings.Fields(line)
		ms, _ := strconv.Atoi(words[0])
		var value history.Value
		switch {
		case words[2] == "view":
			group, _ := strconv.Atoi(words[3])
			value = viewValue(group, strings.Split(words[4], ""))
		case strings.HasSuffix(words[2], "pause"):
			value = history.Of(map[string]any{"nodes": words[3:]})
		case len(words) > 3:
			value = history.Text(words[3])
		}
		for node := range strings.SplitSeq(words[1], "") {
			ops = append(ops, event(ms, strings.Replace(node, "-", history.Nemesis, 1), words[2], value))
			ops[len(ops)-1].Index = len(ops) - 1
		}
	}
	return ops
}

func properties(t *testing.T, check checkers.Checker, ops []history.Op) (checkers.Result, string) {
	t.Helper()
	result, err := check(t.Context(), ops)
	if err != nil {
		t.Fatal(err)
	}
	var goals []string
	for _, v := range result.Violations {
		goals = append(goals, v.Property[:2])
	}
	slices.Sort(goals)
	return result, strings.Join(slices.Compact(goals), " ")
}

func TestGoals(t *testing.T) {
	const (
		formed  = "0 abc start; 20 abc view 1 abc; "
		settled = "; 900 - settled"
	)
	for _, c := range []struct {
		name, history, broken string
		params                []string
	}{
		{"a crash and a restart, at the bounds", formed + "100 c crash; 131 ab view 2 ab; 200 c start; 220 abc view 3 abc" + settled, "", bounds},
		{"a new group for no reason", formed + "100 abc view 2 abc" + settled, "g1", bounds},
		{"a live node is dropped", formed + "100 ab view 2 ab; 500 c crash", "g1", bounds},
		{"a group that was formed with a node that had crashed", "0 abc start; 15 c crash; 20 ab view 1 abc; 40 ab view 2 ab" + settled, "", bounds},
		{"a group that was formed without a node that had started", "0 a start; 5 b start; 19 a view 1 a; 20 ab view 2 ab" + settled, "", bounds},
		{"two next groups", formed + "100 c crash; 110 a view 2 ab; 110 b view 3 ab", "g2", bounds},
		{"two views of one group", "0 ab start; 20 a view 1 ab; 20 b view 1 b", "g3", bounds},
		{"a view without its owner", "0 ab start; 20 ab view 1 b", "g4", bounds},
		{"a late join", formed + "100 d start; 121 abcd view 2 abcd", "g5", bounds},
		{"a late join within the skew", formed + "100 d start; 121 abcd view 2 abcd", "", append(bounds, "skew=1ms")},
		{"a join that one node misses", formed + "100 d start; 110 abd view 2 abcd" + settled, "g5", bounds},
		{"a joiner that stays alone", formed + "100 d start; 110 d view 2 d" + settled, "g5", bounds},
		{"a joiner that crashes", formed + "100 d start; 110 d crash" + settled, "", bounds},
		{"a late detection", formed + "100 c crash; 132 ab view 2 ab", "g6", bounds},
		{"a late detection within the slack", formed + "100 c crash; 132 ab view 2 ab", "", append(bounds, "slack=1ms")},
		{"no detection", formed + "100 c crash" + settled, "g6", bounds},
		{"no detection of a node that never joined", "0 abc start; 15 c crash; 20 ab view 1 abc" + settled, "g6", bounds},
		{"a history that ends too soon to tell", formed + "100 c crash; 130 - settled", "", bounds},
		{"no bounds, and a slow detection", formed + "100 c crash; 800 ab view 2 ab" + settled, "", nil},
		{"no bounds, and no detection", formed + "100 c crash" + settled, "g6", nil},
		{"no bounds, and not settled", formed + "100 c crash; 900 - noise", "", nil},
		{"a node that removes itself long after it failed", formed + "100 ab view 2 ab; 500 c crash late" + settled, "", bounds},
		{"a paused node that is then killed", formed + "90 - start-pause c; 100 ab view 2 ab; 500 c crash" + settled, "", bounds},
		{"a node that is paused at the end", formed + "90 - start-pause c; 100 ab view 2 ab", "", bounds},
		{"a paused node that carries on", formed + "90 - start-pause c; 100 ab view 2 ab; 200 - stop-pause c; 210 abc view 3 abc", "g1 g2", bounds},
		{"no start lines", "20 ab view 1 ab; 100 abc view 2 abc; 200 c crash; 210 ab view 3 ab; 300 abc view 4 abc" + settled, "", bounds},
		{"a restart with no crash line", formed + "100 ab view 2 ab; 200 c start; 210 abc view 3 abc" + settled, "", bounds},
	} {
		t.Run(c.name, func(t *testing.T) {
			check := historytest.Checker(t, Model, c.params...)
			if result, broken := properties(t, check, parse(c.history)); broken != c.broken || result.Verdict == checkers.Unknown {
				t.Errorf("want %q broken, got %+v", c.broken, result)
			}
			historytest.Judge(t, check, parse(c.history))
		})
	}
}

func TestOddHistories(t *testing.T) {
	line := func(f, value string) string {
		return `{"type":"info","process":"a","f":"` + f + `","value":` + value + "}\n"
	}
	historytest.Run(t, Model, []historytest.Case{
		{Name: "no view", History: line("start", "null"), Want: checkers.Unknown, Says: "no node reported a view"},
		{Name: "no times", History: line("view", `{"group":"g","members":["a"]}`), Params: bounds, Want: checkers.Valid, Says: "no time"},
		{Name: "no group", History: line("view", `{"members":["a"]}`), Says: "a view must be like"},
		{Name: "a bare list", History: line("view", `["a"]`), Says: "a view must be like"},
		{Name: "an operation", History: "0 :invoke :read nil", Says: "has no operations"},
	})
}

func TestASettledLineNeedsNoTime(t *testing.T) {
	for text, want := range map[string]string{"0 a start; 21 a view 1 a": "g5", "0 ab start; 20 ab view 1 ab; 50 b crash": "g6", "0 a start; 20 a view 1 a": ""} {
		ops := parse(text + "; 0 - settled")
		ops[len(ops)-1].Time = history.NoTime
		if result, broken := properties(t, historytest.Checker(t, Model, bounds...), ops); broken != want {
			t.Errorf("%s: want %q broken, got %+v", text, want, result)
		}
	}
}

func TestMeasuresDelaysAndAssumptions(t *testing.T) {
	ops := parse("0 ab start; 17 ab view 1 ab; 100 b crash; 110 a view 2 a; 112 b start; 120 ab view 3 ab; 900 - settled")
	result, _ := properties(t, historytest.Checker(t, Model, append(bounds, "d_c=9ms")...), ops)
	var broken []string
	for _, a := range result.Assumptions {
		if !a.Held {
			broken = append(broken, fmt.Sprint(a.Name, ": ", a.Observed))
		}
	}
	if want := []string{"d_n > d_c + d_u: 10", "downtime: 12"}; !slices.Equal(broken, want) {
		t.Errorf("got the broken assumptions %q, want %q", broken, want)
	}
	if result.Figures["longest-join-ms"] != "17" || result.Figures["longest-detection-ms"] != "10" {
		t.Errorf("got the figures %v", result.Figures)
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, restarts := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(restarts), func(b *testing.B) {
			var text strings.Builder
			text.WriteString("0 abcde start; 20 abcde view 1 abcde")
			for t := 100; t <= 100*restarts; t += 100 {
				fmt.Fprintf(&text, "; %d e crash; %d abcd view %d abcd; %d e start; %d abcde view %d abcde", t, t+20, t, t+50, t+60, t+1)
			}
			ops, check := parse(text.String()), historytest.Checker(b, Model, bounds...)
			for b.Loop() {
				if result, err := check(context.Background(), ops); err != nil || result.Verdict != checkers.Valid {
					b.Fatal(result, err)
				}
			}
		})
	}
}

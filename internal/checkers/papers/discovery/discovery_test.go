package discovery

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
)

// parse reads lines such as "3 b join a c", "4 b ok", "5 b world a b" and
// "6 nemesis settled". Each begins with its time in seconds, or "-" for none.
func parse(lines ...string) []history.Op {
	var ops []history.Op
	clients := map[string]int{}
	for line := range strings.SplitSeq(strings.Join(lines, ";"), ";") {
		words := strings.Fields(line)
		at, err := time.ParseDuration(words[0] + "s")
		if err != nil {
			at = history.NoTime
		}
		who, f := words[1], words[2]
		op := history.Op{Index: len(ops), Time: at, Type: history.Info, Process: history.Process{Name: who}, Node: who, F: f, Value: history.Of(words[3:])}
		if kind := slices.Index([]string{"join", "ok", "fail", "info"}, f); kind >= 0 {
			if f == "join" {
				clients[who] = len(ops)
			}
			op.Type, op.F, op.Process = history.Type(kind), "join", history.Process{Client: clients[who]}
		}
		ops = append(ops, op)
	}
	return ops
}

func judge(t testing.TB, s settings, ops []history.Op) checkers.Result {
	t.Helper()
	result, err := s.check(t.Context(), ops)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

const (
	// pair is on lines 0 to 6, and path adds lines 7 to 10: c knows only a and b, and a does not know c.
	pair    = "0 a join; 0 a ok; 0 a world a; 0 b join a; 0 a world a b; 0 b world a b; 0 b ok"
	path    = pair + "; 1 c join b; 1 b world a b c; 1 c world b c; 1 c ok"
	settled = "9 nemesis settled"
)

func TestProperties(t *testing.T) {
	for name, c := range map[string]struct {
		lines    []string
		verdict  checkers.Verdict
		property string
		witness  []int
	}{
		"at the bound":            {lines: []string{path, "3 a world a b c; 3 c world a b c", settled}},
		"not settled":             {lines: []string{path, "2 d join a; 9 a world a b"}},
		"the dead need not learn": {lines: []string{path, "2 c crash", settled}},
		"a dead hint":             {lines: []string{pair, "1 c join b; 2 b crash", settled}},
		"a hint that is joining":  {lines: []string{pair, "1 c join d; 1 d join c", settled}},
		"a refused join":          {lines: []string{pair, "1 c join a; 1 c fail", settled}},
		"an open join, let in":    {lines: []string{pair, "1 c join a; 2 c world a b c; 2 a world a b c; 2 b world a b c", settled}},
		"rounds begin at healing": {lines: []string{path, "1 nemesis start-loss; 5 nemesis stop-loss; 7 a world a b c; 7 c world a b c", settled}},
		"healing has no line":     {lines: []string{path, "1 nemesis start-partition; 8 a world a b c; 8 c world a b c", settled}},
		"a creator never joins":   {lines: []string{"0 a world a; 0 b join a; 0 a world a b; 0 b world a b; 0 b ok", settled}},
		"a hint that never ran":   {lines: []string{"0 b join a; 0 b world b", settled}},
		"no times":                {lines: []string{path, "- a world a b c; 8 c world a b c", settled}},

		"no world":           {lines: []string{"0 a join; 0 a ok", settled}, verdict: checkers.Unknown},
		"settled too soon":   {lines: []string{path, "2 nemesis settled"}, verdict: checkers.Unknown},
		"no time for a join": {lines: []string{pair, "8 c join a", settled}, verdict: checkers.Unknown},

		"no owner":          {lines: []string{pair, "1 c join a; 1 c world a b"}, property: holdsOwner, witness: []int{8}},
		"forgets":           {lines: []string{pair, "1 b crash; 2 a world a"}, property: onlyGrows, witness: []int{4, 8}},
		"a stranger":        {lines: []string{pair, "1 a world a b x"}, property: onlyJoiners, witness: []int{7}},
		"known too early":   {lines: []string{pair, "1 a world a b c; 1 c join a"}, property: onlyJoiners, witness: []int{7, 8}},
		"refused but known": {lines: []string{pair, "1 c join a; 1 c fail; 1 a world a b c"}, property: onlyJoiners, witness: []int{9}},
		"never let in":      {lines: []string{pair, "1 c join x a", settled}, property: joinLiveness, witness: []int{0, 1, 7, 8}},
		"never learns":      {lines: []string{path, "2 c world a b c", settled}, property: convergence, witness: []int{0, 1, 4, 7, 10, 12}},
		"learns late":       {lines: []string{path, "2 c world a b c; 3.001 a world a b c", settled}, property: convergence, witness: []int{0, 1, 4, 7, 10, 12}},
		"delay is no excuse": {
			lines:    []string{path, "2 c world a b c; 2 nemesis start-delay; 4 a world a b c; 5 nemesis stop-delay", settled},
			property: convergence, witness: []int{0, 1, 4, 7, 10, 13},
		},
	} {
		t.Run(name, func(t *testing.T) {
			result := judge(t, settings{round: time.Second}, parse(c.lines...))
			switch {
			case c.property != "":
				if v := result.Violations; len(v) != 1 || v[0].Property != c.property || !slices.Equal(v[0].Witness, c.witness) {
					t.Errorf("got %+v, want %s at %v", result, c.property, c.witness)
				}
			case c.verdict == "" && result.Verdict != checkers.Valid, c.verdict != "" && result.Verdict != c.verdict:
				t.Errorf("got %+v", result)
			}
		})
	}
}

func TestSlackAndNoRoundExcuseLateness(t *testing.T) {
	late := parse(path, "2 c world a b c; 4 a world a b c", settled)
	for _, s := range []settings{{}, {round: time.Second, slack: time.Second}} {
		if result := judge(t, s, late); result.Verdict != checkers.Valid {
			t.Errorf("%+v: got %+v", s, result)
		}
	}
}

func TestBrokenAssumptions(t *testing.T) {
	for want, lines := range map[checkers.Assumption]string{
		{Name: "connected", Bound: 1, Observed: 2, Unit: "components"}: "2 b crash",
		{Name: "no-restarts", Observed: 1, Unit: "restarts"}:           "2 c crash; 3 c start",
	} {
		if result := judge(t, settings{}, parse(path, lines, settled)); result.Verdict != checkers.Valid || !slices.Contains(result.Assumptions, want) {
			t.Errorf("got %+v, want %+v", result, want)
		}
	}
}

func TestFigures(t *testing.T) {
	ops := parse(path, "2 b crash; 3 a world a b c; 3.5 c world a b c", settled)
	want := `{"calm-diameter":1,"diameter":[[0,0],[0,1],[1000000000,2],[2000000000,null],[3000000000,1],[3500000000,1]],"rounds-allowed":1,"rounds-taken":0.5}`
	if got := history.Of(judge(t, settings{round: time.Second}, ops).Figures); string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestForeignLinesAreRejected(t *testing.T) {
	for phrase, spoil := range map[string]func([]history.Op){
		`not "read"`:           func(ops []history.Op) { ops[0].F, ops[1].F = "read", "read" },
		`needs a "node"`:       func(ops []history.Op) { ops[0].Node = "" },
		"a list of hints":      func(ops []history.Op) { ops[3].Value = `"a"` },
		"a list of node names": func(ops []history.Op) { ops[2].Value = "[1]" },
	} {
		ops := parse(pair)
		spoil(ops)
		if _, err := (settings{}).check(t.Context(), ops); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want an error with %s", err, phrase)
		}
	}
}

func TestAStoppedCheckIsUnknown(t *testing.T) {
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if result, err := (settings{}).check(stopped, parse(pair, settled)); err != nil || result.Verdict != checkers.Unknown {
		t.Errorf("got %+v, %v", result, err)
	}
}

// BenchmarkCheck judges a path of nodes whose worlds double until they hold everyone.
func BenchmarkCheck(b *testing.B) {
	for _, size := range []int{100, 300, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var names, lines []string
			for i := range size {
				names = append(names, fmt.Sprint("n", i))
				lines = append(lines, fmt.Sprintf("0 %s join %s; 0 %[1]s ok", names[i], strings.Join(names[max(0, i-1):i], "")))
			}
			known := 0
			for round := 0; 1<<round < 2*size; round++ {
				for i, name := range names {
					world := names[max(0, i-1<<round):min(size, i+1<<round+1)]
					lines, known = append(lines, fmt.Sprintf("%d %s world %s", round, name, strings.Join(world, " "))), known+len(world)
				}
			}
			ops := parse(append(lines, "99 nemesis settled")...)
			for b.Loop() {
				if result := judge(b, settings{round: time.Second}, ops); result.Verdict != checkers.Valid {
					b.Fatal(result.Violations)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*known), "ns/name")
		})
	}
}

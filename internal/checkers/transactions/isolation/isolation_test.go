package isolation_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/transactions/isolation"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// sketch turns "x+1 y=[] | x:2 y=2 (fail)" into a history: + appends, : writes and = reads. Transactions
// between bars overlap, and those after a semicolon begin once all before it have ended. Each has a client
// of its own unless it starts with "same", and "settled" is that line.
func sketch(t *testing.T, text string) []history.Op {
	var ops []history.Op
	client := 0
	for phase := range strings.SplitSeq(text, ";") {
		if strings.TrimSpace(phase) == history.Settled {
			ops = append(ops, history.Op{Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: history.Settled})
			continue
		}
		var completions []history.Op
		for words := range strings.SplitSeq(phase, "|") {
			var asked, answered []string
			line := history.Op{F: "txn", Type: history.OK}
			client++
			for _, word := range strings.Fields(words) {
				at := strings.IndexAny(word, "+:=")
				switch {
				case word == "same":
					client--
				case word[0] == '@':
					line.Node = word[1:]
				case at < 0:
					line.Type = map[string]history.Type{"(fail)": history.Fail, "(info)": history.Info}[word]
				default:
					step := fmt.Sprintf(`[%q,%q,`, map[byte]string{'+': "append", ':': "w", '=': "r"}[word[at]], word[:at])
					if answered = append(answered, step+word[at+1:]+"]"); word[at] == '=' {
						word = word[:at+1] + "null"
					}
					asked = append(asked, step+word[at+1:]+"]")
				}
			}
			line.Process.Client, line.Value = client, history.Value("["+strings.Join(answered, ",")+"]")
			completions = append(completions, line)
			line.Type, line.Value = history.Invoke, history.Value("["+strings.Join(asked, ",")+"]")
			ops = append(ops, line)
		}
		ops = append(ops, completions...)
	}
	for i := range ops {
		ops[i].Index, ops[i].Time = i, history.NoTime
	}
	return historytest.Parse(t, string(historytest.Format(ops)))
}

func judge(t *testing.T, text string, pairs ...string) checkers.Result {
	t.Helper()
	return historytest.Judge(t, historytest.Checker(t, modelOf(!strings.Contains(text, ":")), pairs...), sketch(t, text))
}

func TestEachAnomalyIsNamedAtTheWeakestLevelThatForbidsIt(t *testing.T) {
	for _, c := range []struct{ history, property, forbiddenAt, allowedAt, says string }{
		{"x+1 y+1 | x+2 y+2 | x=[1,2] y=[2,1]", "G0", "read-uncommitted", "", "T1's append of 1 to x came before T2's append of 2, since T3 read x = [1,2]."},
		{"x+1 (fail) | x=[1]", "G1a", "read-committed", "strong-read-uncommitted", "T1 read x = [1], and so saw T2's append of 1, although T2 failed."},
		{"x+1 x+2 | x=[1]", "G1b", "read-committed", "read-uncommitted", "but not its later append of 2."},
		{"x+1 y=[1] | y+1 x=[1]", "G1c", "read-committed", "read-uncommitted", "T2 read x = [1], and so saw T1's append of 1."},
		{"x+1 y+1 | x=[] y=[1]", "G-single", "snapshot-isolation", "strong-read-committed,cursor-stability", "T2 read x = [], and so missed T1's append of 1. That is a cycle: T1 → T2 → T1."},
		{"x+1 | y+1 | x=[1] y=[] | x=[] y=[1]", "G-nonadjacent", "snapshot-isolation", "parallel-snapshot-isolation", "T1 → T2 → T3 → T4 → T1"},
		{"x=[] y+1 | y=[] x+1", "G2-item", "repeatable-read", "strong-snapshot-isolation", "T1 is process 1, index 2; T2 is process 2, index 3."},
		{"x=[] x+1 | x=[] x+2", "lost-update", "cursor-stability", "read-atomic", "T1 read x = [], and so did T2."},
		{"x+1 x=[]", "internal", "snapshot-isolation", "read-committed", "T1 read x = [] after its own append of 1."},
		{"x+1 | x=[] x=[1]", "internal", "serializable", "monotonic-atomic-view", "T1 read x = [] and then [1]"},
		{"x+1 | x=[] x=[1]", "G-single", "repeatable-read", "read-committed", ""},
		{"x+1 (fail) | x+2 | x=[1,2]", "dirty-update", "read-committed", "read-uncommitted", "built on"},
		{"x+1 | x=[1,1]", "duplicate-elements", "read-uncommitted", "", "twice"},
		{"x+1 | x+2 | x=[1] | x=[2]", "incompatible-order", "read-committed", "read-uncommitted", "T1 read x = [1], and T2 read x = [2]."},
		{"x+1 | x+12 | x=[1] | x=[12]", "incompatible-order", "read-committed", "", ""},
		{"x=[1] x+1", "future-read", "read-committed", "read-uncommitted", "before its own append of 1"},
		{"x+1; same x=[]", "G-single-process", "strong-session-snapshot-isolation", "serializable", "T1 came before T2 on the same client."},
		{"x+1; same y+1; same y+2; same x=[]", "G-single-process", "strong-session-serializable", "", "T1 → T2 → T1"},
		{"x+1; y+1; x=[]", "G-single-realtime", "strong-snapshot-isolation", "strong-session-serializable", "T1 completed before T2 began."},
		{"x+1; x+2; x=[2,1]", "G0-realtime", "strong-read-uncommitted", "strong-session-serializable", ""},
		{"x=[1]; x+1", "G1c-realtime", "strong-read-committed", "serializable", ""},
		{"x+1 y+1 | y=[1] x=[]", "fractured-read", "monotonic-atomic-view", "cursor-stability", "Yet T1 read x = [], and so missed T2's append of 1."},
		{"x+1 | x=[1] y+1 | y=[1] x=[]", "G-single", "consistent-view", "read-atomic", ""},
		{"x+1 | x+2; settled; x=[2]", "lost-write", "read-uncommitted", "", "T1's append of 1 was acknowledged"},
		// An append of unknown outcome that one key shows has committed on every key.
		{"x+1 y+1 (info) | x=[1] y=[]", "G-single", "snapshot-isolation", "", ""},

		// Elle misses these.
		{"x+1 x+2 x+3 | x=[2,1,3]", "append-order", "snapshot-isolation", "read-committed", "T1 appended 2 to x right after 1, but T2 read x = [2,1,3]."},
		{"x=[] y+1 z+1 | y=[] x+1 z+2", "G-single", "snapshot-isolation", "read-atomic", "to z came before"},
		{"x+1 y+1 | x=[1] y=[]", "fractured-read", "read-atomic", "read-committed", ""},
		{"x:2 | x=3", "unwritten-value", "read-uncommitted", "", "T1 read x = 3, but no transaction wrote 3 there."},
		{"x+2 | x=[3]", "unwritten-value", "read-uncommitted", "", ""},
		{"x+1; same x+2 (info) | x=[2,1]", "G0-process", "strong-session-read-uncommitted", "serializable", ""},
		{"x:1; x:2; x=1", "G-single-realtime", "strict-serializable", "strong-session-serializable",
			"T2 read x = 1, and so missed T1's write of 2, which is newer than T3's write of 1, since T3 completed before T1 began."},

		{"x=1 x:2 | x=2 x:1", "cyclic-versions", "read-uncommitted", "", "older than itself"},
		{"x:1 (fail) | x=1", "G1a", "read-committed", "read-uncommitted", ""},
		{"x:1 x:2 | x=1", "G1b", "read-committed", "read-uncommitted", ""},
		{"x:1 y=1 | y:1 x=1", "G1c", "read-committed", "read-uncommitted", ""},
		{"x=1 x:1", "future-read", "read-committed", "read-uncommitted", ""},
		{"x:1 | x:2 x=1", "internal", "snapshot-isolation", "read-committed", ""},
		{"x:1 | x=1 x:2 | x=1 x:3", "lost-update", "snapshot-isolation", "read-atomic", ""},
		{"x:1 | y:1 | x=1 y=null | x=null y=1", "G-nonadjacent", "snapshot-isolation", "parallel-snapshot-isolation", ""},
		{"x=null y:1 | y=null x:1", "G2-item", "serializable", "snapshot-isolation", ""},
		{"x:1 y:1 | x=1 x:2 y:2 | x=1 y=2", "G-single", "snapshot-isolation", "read-committed", "which T1 made after it too had read 1"},
		{"x:1 y:1 | x:2 y:2 | x=1 y=2", "fractured-read", "read-atomic", "monotonic-atomic-view", "although it had seen"},
		{"x:1; settled; x=null", "lost-write", "read-uncommitted", "", ""},
	} {
		t.Run(c.history+" at "+c.forbiddenAt, func(t *testing.T) {
			for _, level := range []string{c.forbiddenAt, "strict-serializable"} {
				result := judge(t, c.history, "consistency="+level)
				named := slices.ContainsFunc(result.Violations, func(v checkers.Violation) bool {
					return v.Property == c.property && strings.Contains(v.Message, c.says)
				})
				if result.Verdict != checkers.Invalid || !named && level == c.forbiddenAt {
					t.Errorf("at %s got %+v", level, result)
				}
			}
			if c.allowedAt != "" {
				if result := judge(t, c.history, "consistency="+c.allowedAt); result.Verdict != checkers.Valid {
					t.Errorf("at %s got %+v", c.allowedAt, result)
				}
			}
		})
	}
}

func TestHistoriesThatLookWrongAndAreNot(t *testing.T) {
	for _, c := range [][]string{
		// Elle once raised each of these.
		{"x=null x+1 x+2 x=[1,2]"},
		{"x=[] x+1 x+2 | x=[1,2]"},
		{"x=null x:1 x:2 | x=2"},
		{"c+2 | b+1 c=null | a=null b=null c+5 | a+2 c=[2]", "consistency=snapshot-isolation"},
		{"x:1 | x=1 x:2 | x=2 x:3 | y:1 | y=1 y:2 | x=3 y=2"},

		{"x+1 (info); x=[]; x=[1]"},
		{"x+1 y+1 (info) | x+2 | x=[2]"},
		{"x+1 | x+2 | x=[] x+3"},
		{"x+1 y+1 | x+2 y+2", "consistency=strong-snapshot-isolation,parallel-snapshot-isolation"},
		{"x=[9] (fail) | x+1 | x=[1]"},
		{`x+"a,b" | x+[1,[2]] | x=["a,b"] | x=["a,b",[1,[2]]]`},
		// A replica may lag, and a write that tests recovery has had no time.
		{"@n1 x+1; settled; @n1 x=[1] | @n2 x=[]", "consistency=serializable"},
		{"@n1 x+1; settled; @n2 x=[]", "consistency=serializable"},
		{"settled; x+1; x=[]", "consistency=serializable"},
		{"x+1; settled; x=[]", "consistency=serializable", "durable=false"},
	} {
		if result := judge(t, c[0], c[1:]...); result.Verdict != checkers.Valid {
			t.Errorf("%s: got %+v", c[0], result)
		}
	}
}

func TestWritesFollowReadsOnlyIfAsked(t *testing.T) {
	const crossed = "x=1 x:2 y:2 | x:1 y=2 y:1"
	if result := judge(t, crossed, "consistency=read-uncommitted"); result.Verdict != checkers.Valid {
		t.Errorf("got %+v", result)
	}
	if result := judge(t, crossed, "consistency=read-uncommitted", "wfr-keys=true"); result.Verdict != checkers.Invalid || result.Violations[0].Property != "G0" {
		t.Errorf("got %+v", result)
	}
}

func TestTheWitnessIsAShortestCycle(t *testing.T) {
	// One component, with a cycle of four transactions before one of two.
	result := judge(t, "a=[] b+1 | b=[] c+1 | c=[] d+1 | d=[] a+1 e=[] f+1 | f=[] e+1", "consistency=serializable")
	if len(result.Violations) != 1 || !slices.Equal(result.Violations[0].Witness, []int{3, 4, 8, 9}) {
		t.Errorf("got %+v", result)
	}
}

func TestAResultSaysWhichLevelsHold(t *testing.T) {
	var satisfied []string
	result := judge(t, "x=[] y+1; y=[] x+1", "consistency=read-committed")
	if err := result.Figures["satisfies"].Decode(&satisfied); err != nil || result.Verdict != checkers.Valid {
		t.Fatal(err, result)
	}
	if got := levels.Strongest(satisfied); !slices.Equal(got, []string{"strong-read-committed", "strong-session-snapshot-isolation"}) {
		t.Errorf("got %v of %v", got, satisfied)
	}
}

func TestHistoriesThatCannotBeJudged(t *testing.T) {
	for text, says := range map[string]string{
		"x+1 | x+1 | x=[1]":           "must be unique",
		"x:1 | x:1 | x=1":             "must be unique",
		"x+1 (fail)":                  "no transaction succeeded",
		"x+1 | x=[1] (info)":          "no read succeeded",
		"x=[] y+1 z+1 | y=[] x+1 z+2": "partial",
	} {
		if result := judge(t, text, "consistency=parallel-snapshot-isolation"); result.Verdict != checkers.Unknown || !strings.Contains(result.Reason, says) {
			t.Errorf("%s: got %+v", text, result)
		}
	}
	if result := judge(t, "x+1 | x+1 | y=[1]"); result.Verdict != checkers.Invalid {
		t.Errorf("a repeat on one key hides a violation on another: %+v", result)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if result, err := historytest.Checker(t, isolation.RWRegister)(ctx, sketch(t, "x:1 | x=1")); err != nil || result.Verdict != checkers.Unknown {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestLinesThatDoNotBelong(t *testing.T) {
	historytest.Run(t, isolation.ListAppend, []historytest.Case{
		{Name: "a register's step", History: "0 :invoke :txn [[:w 1 1]]", Says: "rw-register model?"},
		{Name: "no list", History: "0 :invoke :read 5", Says: "must be a list of steps"},
		{Name: "no step", History: "0 :invoke :txn [5]", Says: "5 is no step"},
		{Name: "an empty step", History: "0 :invoke :txn [[]]", Says: "[] is no step"},
		{Name: "a long step", History: "0 :invoke :txn [[:r 1 2 3]]", Says: "is no step"},
		{Name: "nothing to append", History: "0 :invoke :txn [[:append 1]]", Says: "is no step"},
		{Name: "a read of no list", History: "0 :invoke :txn [[:r 1 nil]] | 0 :ok :txn [[:r 1 5]]", Says: "line 2: the read of 1 returned 5"},
		{Name: "other steps", History: "0 :invoke :txn [[:append 1 1]] | 0 :ok :txn [[:append 1 2]]", Says: "line 2: the transaction completes with"},
		{Name: "writes alone", History: "0 :invoke :txn [[:append 1 1]] | 0 :ok :txn [[:append 1 1]]", Want: checkers.Valid, Says: "no read succeeded"},
	})
	historytest.Run(t, isolation.RWRegister, []historytest.Case{
		{Name: "a list's step", History: "0 :invoke :txn [[:append 1 1]]", Says: "list-append model?"},
		{Name: "a write of null", History: "0 :invoke :txn [[:w 1 nil]]", Says: "writes null"},
	})
}

func TestLevelsByName(t *testing.T) {
	for name, says := range map[string]string{"causal": "cannot judge causal", "serialisable": `did you mean "serializable"`, "": "unknown level"} {
		if _, err := levels.Parse(name); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if found, err := levels.Parse(":PL-SI, strong_serializable"); err != nil || found[0].Name != "snapshot-isolation" || found[1].Name != "strict-serializable" {
		t.Error(found, err)
	}
}

package admissible

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

const (
	valid   = checkers.Valid
	invalid = checkers.Invalid
	unknown = checkers.Unknown
)

// alone is an operation that succeeds with nothing beside it, and read is such a read.
func alone(f, value string) string {
	return fmt.Sprintf("0 :invoke :%s %s | 0 :ok :%s %s | ", f, value, f, value)
}

func read(result string) string { return "0 :invoke :read nil | 0 :ok :read " + result + " | " }

func TestRegister(t *testing.T) {
	historytest.Run(t, Register, []historytest.Case{
		{Name: "the old value after the new, during a write", Want: valid, History: alone("write", "1") + "1 :invoke :write 2 | " + read("2") + read("1") + "1 :ok :write 2"},
		{Name: "either of two concurrent writes, for ever", Want: valid, History: "1 :invoke :write 2 | " + alone("write", "1") + "1 :ok :write 2 | " + read("1") + read("2") + read("1")},
		{Name: "a timed-out write, long after", Want: valid, History: "1 :invoke :write 2 | 1 :info :write 2 | " + alone("write", "1") + read("2")},
		{Name: "a value that is written again", Want: valid, History: alone("write", "1") + alone("write", "2") + alone("write", "1") + read("1")},
		{Name: "a replaced value", Want: invalid, Says: "stale-read", History: alone("write", "1") + alone("write", "2") + read("1")},
		{Name: "the initial value after a write", Want: invalid, Says: "replaced the initial value", History: alone("write", "1") + read("nil")},
		{Name: "a given initial value", Want: valid, Params: []string{"initial=0"}, History: read("0")},
		{Name: "a value from nowhere", Want: invalid, Says: "unwritten-value", History: read("0")},
		{Name: "a failed write", Want: invalid, Says: "failed", History: "1 :invoke :write 2 | 1 :fail :write 2 | " + read("2")},
		{Name: "a later write", Want: invalid, Says: "only afterwards", History: read("2") + alone("write", "2")},
		{Name: "each key alone", Want: valid, History: alone("write", "[1 5]") + "0 :invoke :read [2 nil] | 0 :ok :read [2 nil]"},
		{Name: "no read", Want: unknown, Says: "no read succeeded", History: alone("write", "1")},
		{Name: "a foreign operation", Says: "does not belong", History: alone("cas", "[1 2]")},
	})
}

func TestSet(t *testing.T) {
	historytest.Run(t, Set, []historytest.Case{
		{Name: "added again", Want: valid, History: alone("add", "1") + alone("remove", "1") + read("[]") + alone("add", "1") + "0 :invoke :get nil | 0 :ok :get [1]"},
		{Name: "removed before it was added", Want: invalid, Says: "missing-element", History: alone("remove", "1") + alone("add", "1") + read("[]")},
		{Name: "an add beside a remove", Want: valid, History: "1 :invoke :remove 1 | " + alone("add", "1") + "1 :ok :remove 1 | " + read("[1]") + read("[]") + read("[1]")},
		{Name: "a remove that begins during the read", Want: valid, History: alone("add", "1") + "1 :invoke :read nil | 0 :invoke :remove 1 | 1 :ok :read []"},
		{Name: "a timed-out remove, long after", Want: valid, History: "1 :invoke :remove 1 | 1 :info :remove 1 | " + alone("add", "1") + read("[]")},
		{Name: "a failed remove", Want: invalid, Says: "missing-element", History: alone("add", "1") + "1 :invoke :remove 1 | 1 :fail :remove 1 | " + read("[]")},
		{Name: "a removed element", Want: invalid, Says: "removed-element", History: alone("add", "1") + alone("remove", "1") + read("[1]")},
		{Name: "an element from nowhere", Want: invalid, Says: "unexpected-element", History: read("[7]")},
		{Name: "a read that is no list", Says: "must return a list", History: read("7")},
	})
}

func TestSetTellsLostFromStale(t *testing.T) {
	text := strings.ReplaceAll(alone("add", "1")+alone("add", "2")+alone("add", "3")+read("[3]")+read("[2 3]"), " | ", "\n")
	figures := historytest.Judge(t, historytest.Checker(t, Set), historytest.Parse(t, text)).Figures
	if figures["lost"] != "[1]" || figures["stale"] != "[2]" {
		t.Errorf("got the figures %v", figures)
	}
}

func TestAStoppedCheckIsUnknown(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	result, err := historytest.Checker(t, Register, "delta=1s")(ctx, historytest.Parse(t, "0 :invoke :read nil\n0 :ok :read nil"))
	if err != nil || result.Verdict != unknown {
		t.Errorf("got %+v, %v", result, err)
	}
}

// timed spells lines of the form "MILLISECONDS NODE TYPE F" as JSON, after a read that makes them worth judging.
func timed(lines ...string) string {
	var text string
	for _, line := range append(lines, "9000 n0 invoke read", "9000 n0 ok read") {
		words := strings.Fields(line)
		process := `"` + words[1] + `"`
		if words[3] == "join" || words[3] == "read" {
			process = words[1][1:]
		}
		text += fmt.Sprintf(`{"time":%s000000,"process":%s,"node":%q,"type":%q,"f":%q,"value":null}`+"\n", words[0], process, words[1], words[2], words[3])
	}
	return text
}

func TestJoinsTakeThreeDeltas(t *testing.T) {
	delta, begins, settles := []string{"delta=100ms"}, "1 n2 invoke join", "900 nemesis info settled"
	historytest.Run(t, Register, []historytest.Case{
		{Name: "at the bound", Want: valid, Params: delta, History: timed(begins, "301 n2 ok join")},
		{Name: "over it", Want: invalid, Says: "join-time", Params: delta, History: timed(begins, "302 n2 ok join")},
		{Name: "within the slack", Want: valid, Params: append(delta, "slack=1ms"), History: timed(begins, "302 n2 ok join")},
		{Name: "with no delta", Want: valid, History: timed(begins, "302 n2 ok join")},
		{Name: "stuck", Want: invalid, Says: "had not ended", Params: delta, History: timed(begins, settles)},
		{Name: "open, but never settled", Want: valid, Params: delta, History: timed(begins)},
		{Name: "crashed", Want: valid, Params: delta, History: timed(begins, "5 n2 info crash", settles)},
		{Name: "with no times", Want: valid, Says: "was not judged", Params: delta, History: alone("join", "nil") + read("nil")},
	})
}

func TestSurvivorsAreThoseThatStayThroughAJoin(t *testing.T) {
	for lastFounderGoes, want := range map[string]float64{"319": 0, "320": 1} {
		ops := historytest.Parse(t, timed("1 n0 info start", "1 n1 info start", "10 n0 info crash", "10 n2 info start", "20 n2 invoke join", lastFounderGoes+" n1 info crash"))
		got := historytest.Judge(t, historytest.Checker(t, Set, "delta=100ms"), ops).Assumptions
		if len(got) != 1 || got[0].Observed != want || got[0].Held != (want > 0) {
			t.Errorf("with the last founder gone at %s ms, got %+v, want %v survivors", lastFounderGoes, got, want)
		}
	}
}

package html

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

func TestAClientKeepsItsLaneAfterATimeout(t *testing.T) {
	lanes := newClientLanes(newTrace(historytest.Parse(t, `
		0 :invoke :write 1
		1 :invoke :write 2
		2 :invoke :write 3
		1 :info :write 2
		4 :invoke :write 4
		0 :info :write 1
		3 :invoke :write 5
		4 :info :write 4
		7 :invoke :read nil
		9 :invoke :read nil`)))
	if want := []string{"client 0", "client 1", "client 2", "client 9"}; !slices.Equal(lanes.names, want) {
		t.Errorf("the lanes are %q", lanes.names)
	}
	if lanes.of[3] != 0 || lanes.of[4] != 1 || lanes.of[7] != 1 {
		t.Errorf("the processes' lanes are %v", lanes.of)
	}
}

func TestOperationsNeverOverlapInALane(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var ops []history.Op
		open := map[int]bool{}
		for i, number := range rapid.SliceOfN(rapid.IntRange(0, 12), 0, 60).Draw(t, "processes") {
			op := history.Op{Index: i, Process: history.Process{Client: number}}
			if open[number] = !open[number]; !open[number] {
				op.Type = rapid.SampledFrom([]history.Type{history.OK, history.Info, history.Info}).Draw(t, "outcome")
			}
			ops = append(ops, op)
		}
		lanes, busy := newClientLanes(newTrace(ops)), map[int]bool{}
		for _, op := range ops {
			lane := lanes.of[op.Process.Client]
			if op.Type == history.Invoke && busy[lane] {
				t.Fatalf("line %d begins in the busy lane %s", op.Index, lanes.names[lane])
			}
			busy[lane] = op.Type == history.Invoke
		}
	})
}

func TestTheCulpritIsTheWrongAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		history string
		details map[string]history.Value
		want    int
	}{
		"a slow write ends last": {history: "0 :invoke :write 1\n1 :invoke :read nil\n1 :ok :read 2\n0 :ok :write 1", want: 1},
		"a read from the future": {history: "1 :invoke :read nil\n1 :ok :read 2\n0 :invoke :write 2\n0 :ok :write 2", details: map[string]history.Value{"returned": "2"}},
		"a node is named":        {history: ":n1 :info :deliver 1\n:n1 :info :deliver 2\n:n2 :info :deliver 2\n:n2 :info :deliver 1", details: map[string]history.Value{"node": `"n1"`}, want: 1},
		"the nemesis comes last": {history: "1 :invoke :read nil\n1 :ok :read 2\n:nemesis :info :settled nil\n:nemesis :info :stop nil"},
	} {
		trace := newTrace(historytest.Parse(t, c.history))
		if got := findCulprit(trace, witnessEntries(trace, []int{0, 1, 2, 3}), checkers.Violation{Details: c.details}); got.first != c.want {
			t.Errorf("%s: the culprit begins at line %d, want %d", name, got.first, c.want)
		}
	}
}

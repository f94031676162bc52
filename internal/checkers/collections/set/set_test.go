package set

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

const valid, invalid, unknown = checkers.Valid, checkers.Invalid, checkers.Unknown

func TestSet(t *testing.T) {
	const (
		add1    = "0 :invoke :add 1 | 0 :ok :add 1 | "
		add2    = "0 :invoke :add 2 | 0 :ok :add 2 | "
		begin   = ":nemesis :info :begin nil | "
		settled = ":nemesis :info :settled nil | "
	)
	read := func(elements string) string { return "1 :invoke :read nil | 1 :ok :read " + elements + " | " }
	historytest.Run(t, Model, []historytest.Case{
		{Name: "stable", History: add1 + add2 + read("#{2 1}"), Want: valid},
		{Name: "lost", History: add1 + add2 + read("[1 2]") + read("[2]"), Want: invalid, Says: "lost: The add of 1 (process 0, index 1) was acknowledged"},
		{Name: "null is empty", History: add1 + read("nil"), Want: invalid, Says: "Lost in all: 1 of 1"},
		{Name: "failed adds do not count", History: add1 + "0 :invoke :add 2 | 0 :fail :add 2 | " + read("[]"), Want: invalid, Says: "1 of 1 acknowledged"},
		{Name: "seen and then lost", History: "0 :invoke :add 1 | " + read("[1]") + read("[]"), Want: invalid, Says: "held 1, but the last read"},
		{Name: "a timed-out add need not show", History: add2 + "0 :invoke :add 1 | 0 :info :add 1 | " + settled + read("[2]"), Want: valid},
		{Name: "stale", History: add1 + read("[]") + read("[1]"), Want: valid},
		{Name: "stale where fresh", History: add1 + read("[]") + read("[1]"), Params: []string{"fresh=true"}, Want: invalid, Says: "stale: "},
		{Name: "concurrent is not stale", History: "0 :invoke :add 1 | " + read("[]") + "0 :ok :add 1 | " + read("[1]"), Params: []string{"fresh=true"}, Want: valid},
		{Name: "nobody added it", History: add1 + read("[1 7]"), Want: invalid, Says: "holds 7, but the history has no add of it"},
		{Name: "a failed add shows", History: "0 :invoke :add 1 | 0 :fail :add 1 | " + read("[1]"), Want: invalid, Says: "index 1) failed"},
		{Name: "a failed add is retried", History: "0 :invoke :add 1 | 0 :fail :add 1 | " + add1 + read("[1]"), Want: valid},
		{Name: "read before it was added", History: read("[1]") + add1 + read("[1]"), Want: invalid, Says: "began only after"},
		{Name: "duplicate", History: add1 + read("[1 1]"), Want: invalid, Says: "more than once"},
		{Name: "no read", History: add1, Want: unknown, Says: "no read succeeded"},
		{Name: "nothing stable", History: read("[]"), Want: unknown, Says: "no element"},
		{Name: "a run that was killed", History: begin + add1 + add2 + read("[1]"), Want: unknown, Says: "settled"},
		{Name: "no final read", History: add1 + add2 + read("[1]") + settled, Want: unknown, Says: "settled"},
		{Name: "no list", History: add1 + read("1"), Says: "line 4: a read must return a list"},
		{Name: "keys", History: "0 :invoke :add [:a 1] | 0 :ok :add [:a 1] | 0 :invoke :read [:a nil] | 0 :ok :read [:a [1]] | " +
			"0 :invoke :read [:b nil] | 0 :ok :read [:b []]", Want: valid},
		{Name: "an unread key", History: "0 :invoke :add [:a 1] | 0 :ok :add [:a 1] | 0 :invoke :read [:a nil] | 0 :ok :read [:a [1]] | " +
			"0 :invoke :add [:b 1] | 0 :ok :add [:b 1]", Want: unknown},
	})
}

func TestBroadcast(t *testing.T) {
	const (
		sent     = "{:type :invoke :process 0 :f :broadcast :value 1 :node :n1} {:type :ok :process 0 :f :broadcast :value 1} | "
		timedOut = "{:type :invoke :process 9 :f :broadcast :value 2 :node :n1} {:type :info :process 9 :f :broadcast :value 2} | "
		settled  = "{:type :info :process :nemesis :f :settled} | "
	)
	read := func(process, more, messages string) string {
		return "{:type :invoke :f :read :process " + process + more + "} {:type :ok :f :read :process " + process + " :value " + messages + "} | "
	}
	others := read("1", " :node :n1", "[1]") + read("3", " :node :n3", "[1]")
	historytest.Run(t, Broadcast, []historytest.Case{
		{Name: "one node's final read lacks it", History: sent + settled + read("2", " :node :n2", "[]") + others,
			Want: invalid, Says: "a final read (process 2 at n2, index 4) lacks it"},
		{Name: "the end of a history is final", History: sent + read("2", " :node :n2", "[]") + others, Want: invalid},
		{Name: "Jepsen's mark", History: sent + read("2", " :final? true", "[]") + read("3", " :final? true", "[1]"), Want: invalid},
		{Name: "a read before settled is not final", History: sent + read("2", " :node :n2", "[]") + settled + others, Want: valid},
		{Name: "nodes differ", History: sent + settled + read("2", " :node :n2", "[]") + others, Want: invalid, Says: "n2 lacks what n1 has"},
		{Name: "all nodes lack it", History: sent + settled + read("1", " :node :n1", "[]") + read("2", " :node :n2", "[]"), Want: invalid, Says: "no node has it"},
		{Name: "a node drops what it read, and is read first", Want: invalid, Says: "0 of 1 acknowledged, and 1 that had only been read",
			History: sent + timedOut + read("1", " :node :n1", "[1 2]") + settled + read("1", " :node :n1", "[1]") + read("2", " :node :n2", "[1 2]")},
		{Name: "a node drops what it read, and is read last", Want: invalid, Says: "n1 lacks what n2 has",
			History: sent + timedOut + read("1", " :node :n1", "[1 2]") + settled + read("2", " :node :n2", "[1 2]") + read("1", " :node :n1", "[1]")},
		{Name: "a node drops it between two final reads", Want: invalid,
			History: sent + timedOut + settled + read("1", " :node :n1", "[1 2]") + read("1", " :node :n1", "[1]") + read("2", " :node :n2", "[1 2]")},
		{Name: "a timed-out message may arrive between final reads", Want: valid,
			History: sent + timedOut + settled + read("1", " :node :n1", "[1]") + read("2", " :node :n2", "[1 2]")},
		{Name: "a node's last read counts", History: sent + settled + read("4", " :node :n1", "[]") + others, Want: valid},
	})
}

func TestFigures(t *testing.T) {
	ops := historytest.Parse(t, "0 :invoke :add 1\n0 :ok :add 1\n0 :invoke :add 2\n0 :ok :add 2\n0 :invoke :add 3\n0 :ok :add 3\n"+
		"0 :invoke :read nil\n0 :ok :read [2 3]\n0 :invoke :read nil\n0 :ok :read [1 2]\n0 :invoke :add 4\n0 :ok :add 4")
	for i := range ops {
		ops[i].Time = time.Duration(i) * 10 * time.Millisecond
	}
	figures := historytest.Judge(t, historytest.Checker(t, Model), ops).Figures
	for name, want := range map[string]history.Value{
		"lost": "[3]", "stale": "[1]", "never-read": "[4]", "attempt-count": "4", "stable-count": "2",
		"stable-latencies": `{"0":0,"0.5":50,"0.95":50,"0.99":50,"1":50}`, "lost-latencies": `{"0":10,"0.5":10,"0.95":10,"0.99":10,"1":10}`,
	} {
		if figures[name] != want {
			t.Errorf("%s is %s, want %s", name, figures[name], want)
		}
	}
}

type growing struct {
	elements []history.Value
	added    int64
}

func (g *growing) Request(r *rand.Rand) (string, history.Value) {
	if r.IntN(2) == 0 {
		return "read", history.Null
	}
	g.added++
	return "add", history.Int(g.added)
}

func (g *growing) Apply(f string, argument history.Value) (history.Value, bool) {
	if f == "read" {
		return history.List(g.elements...), true
	}
	g.elements = append(g.elements, argument)
	return argument, true
}

// naive compares every read with every add, straight from the definitions.
func naive(calls []model.Call, fresh bool) (ok bool) {
	holds := func(read model.Call, v history.Value) bool {
		items, _ := read.Complete.Value.List()
		return slices.Contains(items, v)
	}
	reads := slices.DeleteFunc(slices.Clone(calls), func(c model.Call) bool { return c.Invoke.F != "read" || c.Outcome != history.OK })
	for n, read := range reads {
		items, _ := read.Complete.Value.List()
		for _, item := range items {
			if !slices.ContainsFunc(calls, func(c model.Call) bool { return c.Invoke.Value == item && c.Start < read.End }) {
				return false
			}
		}
		for _, add := range calls {
			if v := add.Invoke.Value; add.Invoke.F == "add" && !holds(read, v) && (fresh || n == len(reads)-1) {
				if add.End < read.Start || slices.ContainsFunc(reads, func(c model.Call) bool { return c.End < read.Start && holds(c, v) }) {
					return false
				}
			}
		}
	}
	return true
}

func TestAgreesWithTheDefinitions(t *testing.T) {
	for fresh, param := range map[bool]string{false: "fresh=false", true: "fresh=true"} {
		historytest.AgreeWith(t, historytest.Checker(t, Model, param), 1500,
			func(*rand.Rand) historytest.Object { return &growing{} },
			func(_ int, calls []model.Call) bool { return naive(calls, fresh) })
	}
}

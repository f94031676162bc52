package register

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

func TestCases(t *testing.T) {
	const (
		valid, invalid, unknown = checkers.Valid, checkers.Invalid, checkers.Unknown

		write1 = "0 :invoke :write 1 | 0 :ok :write 1 | "
		write2 = "0 :invoke :write 2 | 0 :ok :write 2 | "
		read1  = "1 :invoke :read nil | 1 :ok :read 1 | "
		readNo = "1 :invoke :read nil | 1 :ok :read nil"
	)
	historytest.Run(t, Model, []historytest.Case{
		{Name: "a failed write is read", Want: invalid, Says: "a failed write was read",
			History: "0 :invoke :write 3 | 1 :invoke :read nil | 0 :fail :write 3 | 1 :ok :read 3"},
		{Name: "a timed-out write is read", Want: valid,
			History: "0 :invoke :write 3 | 1 :invoke :read nil | 0 :info :write :timed-out | 1 :ok :read 3"},
		{Name: "null after a write", History: write1 + readNo, Want: invalid,
			Says: "returned null, which was stale: that is the initial value, and the write of 1 (process 0, index 1) had completed before it began"},
		{Name: "null matches anything", History: write1 + readNo, Params: []string{"nil-read=any"}, Want: valid},
		{Name: "stale", History: write1 + write2 + read1, Want: invalid, Says: "after that the write of 2 (process 0, index 3)"},
		{Name: "stale by a write, not by a read of it", Want: invalid, Says: "after that the write of 2 (process 0, index 3)",
			History: write1 + write2 + "2 :invoke :read nil | 2 :ok :read 2 | " + read1},
		{Name: "stale by a read, while the write is open", Want: invalid, Says: "after that the read of 2 (process 2, index 4)",
			History: write1 + "0 :invoke :write 2 | 2 :invoke :read nil | 2 :ok :read 2 | " + read1},
		{Name: "a cas races a write", Want: invalid, Says: "The value 1 became 3 by the cas from 1 to 3 (process 2, index 5), which leaves no room",
			History: write1 + "2 :invoke :cas [1 3] | " + write2 + "2 :ok :cas [1 3] | 1 :invoke :read nil | 1 :ok :read 3"},
		{Name: "writes alone", History: write1 + write2 + "1 :invoke :read nil | 1 :fail :read nil", Want: unknown, Says: "no read succeeded"},
		{Name: "one key is never read", Want: valid,
			History: "0 :invoke :write [7 1] | 0 :ok :write [7 1] | 0 :invoke :read [8 nil] | 0 :ok :read [8 nil]"},
		{Name: "initial value", History: read1, Params: []string{"initial=1"}, Want: valid},
		{Name: "initial keyword", History: "1 :invoke :read nil | 1 :ok :read :a", Params: []string{"initial=:a"}, Want: valid},
		{Name: "unwritten", History: read1, Want: invalid, Says: "which nothing wrote"},
		{Name: "from the future", History: read1 + write1, Want: invalid, Says: "began later"},
		{Name: "two cas from one value", Want: invalid, Says: "held 1 only once",
			History: write1 + "0 :invoke :cas [1 2] | 1 :invoke :cas [1 3] | 0 :ok :cas [1 2] | 1 :ok :cas [1 3]"},
		{Name: "cas cycle", Want: invalid, Says: "can only have come from",
			History: "0 :invoke :cas [1 2] | 1 :invoke :cas [2 1] | 0 :ok :cas [1 2] | 1 :ok :cas [2 1]"},
		{Name: "a timed-out write takes effect once", Want: invalid, Says: "No order of them works",
			History: "2 :invoke :write 1 | 2 :info :write 1 | " + write2 + read1 + write2 + read1},
		{Name: "two take effect twice", Want: valid,
			History: "2 :invoke :write 1 | 3 :invoke :write 1 | " + write2 + read1 + write2 + read1},
		{Name: "all 64 bits count", Want: invalid,
			History: "0 :invoke :write 9007199254740993 | 0 :ok :write 9007199254740993 | 1 :invoke :read nil | 1 :ok :read 9007199254740992"},
		{Name: "empty", Want: unknown, Says: "no client operations"},
		{Name: "timeouts only", History: "0 :invoke :write 1 | 0 :info :write 1", Want: unknown, Says: "no operation succeeded"},
		{Name: "a join is no success", History: "0 :invoke :join nil | 0 :ok :join nil", Want: unknown},
		{Name: "others' lines are ignored", Want: valid,
			History: write1 + ":nemesis :info :start nil | :n1 :info :crash nil | 5 :invoke :join nil | 5 :ok :join nil | " + read1},
		{Name: "pairs are keys", Want: invalid, Says: "On key 8, a read",
			History: "0 :invoke :write [7 1] | 0 :ok :write [7 1] | 0 :invoke :read [8 nil] | 0 :ok :read [8 1]"},
		{Name: "pairs are values", Want: valid,
			History: "0 :invoke :write [7 1] | 0 :ok :write [7 1] | 0 :invoke :read nil | 0 :ok :read [7 1]"},
		{Name: "keyed cas", History: "0 :invoke :cas [7 [nil 1]] | 0 :ok :cas [7 [nil 1]]", Want: valid},
		{Name: "keys and no keys", History: write1 + "0 :invoke :read [8 nil]", Says: "keyed=false"},
		{Name: "keyed but no pairs", History: write1, Params: []string{"keyed=true"}, Says: "line 1: the value 1 is not a [key value] pair"},
		{Name: "another key's answer", History: "0 :invoke :read [8 nil] | 0 :ok :read [9 1]", Says: "line 2: process 0 completes a read of key 9"},
		{Name: "foreign operation", History: write1 + "0 :invoke :add 1", Says: `line 3: the operation "add" does not belong`},
		{Name: "malformed cas", History: "0 :invoke :cas 1", Says: "line 1: a cas needs"},
	})
}

func TestUniqueValuesAgreeWithOracles(t *testing.T) {
	historytest.Agree(t, historytest.Checker(t, Model), historytest.RegisterStep, 4000,
		func(*rand.Rand) historytest.Object { return &historytest.Register{} })
}

func TestRepeatedValuesAgreeWithOracles(t *testing.T) {
	historytest.Agree(t, historytest.Checker(t, Model), historytest.RegisterStep, 4000,
		func(r *rand.Rand) historytest.Object { return &historytest.Register{Values: 2 + r.IntN(4)} })
}

// searchOnly skips the short cuts, which would otherwise take most invalid histories away from the search.
func searchOnly(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	check, _ := vocabulary.Describe("", nil, func(params.Values) objects.Check {
		return func(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
			r, _ := decode(o, history.Null, false)
			return r.search(ctx, quick)
		}
	}).New(nil)
	return check(ctx, ops)
}

func TestSearchAgreesWithOracles(t *testing.T) {
	historytest.Agree(t, searchOnly, historytest.RegisterStep, 4000,
		func(r *rand.Rand) historytest.Object { return &historytest.Register{Values: r.IntN(5)} })
}

// The oracles cannot follow long histories, but with unique values the two methods can check each other.
func TestSearchAgreesWithChainsOnLongHistories(t *testing.T) {
	check, verdicts := historytest.Checker(t, Model), map[checkers.Verdict]int{}
	for seed := range historytest.Scale(60) {
		r := rand.New(rand.NewPCG(uint64(seed), 2))
		ops := historytest.Load{Operations: 600, Clients: 2 + r.IntN(7), Timeouts: 0.02, Lies: 0.003}.Generate(r, &historytest.Register{})
		want, got := historytest.Judge(t, check, ops), historytest.Judge(t, searchOnly, ops)
		if verdicts[want.Verdict]++; got.Verdict != want.Verdict {
			t.Fatalf("seed %d: the search says %+v, the chains %+v", seed, got, want)
		}
	}
	historytest.RequireBoth(t, verdicts)
}

// With few clients and timeouts Porcupine can follow histories that are long enough for the search to judge them by windows.
func TestSearchAgreesWithPorcupineOnLongerHistories(t *testing.T) {
	verdicts := map[checkers.Verdict]int{}
	for seed := range historytest.Scale(100) {
		r := rand.New(rand.NewPCG(uint64(seed), 4))
		load := historytest.Load{Operations: 250, Clients: 2 + r.IntN(3), Timeouts: 0.02, Lies: 0.008}
		ops := load.Generate(r, &historytest.Register{Values: 2 + r.IntN(4)})
		got := historytest.Judge(t, searchOnly, ops)
		if verdicts[got.Verdict]++; (got.Verdict == checkers.Valid) != historytest.Porcupine(historytest.Possible(t, ops), historytest.RegisterStep) {
			t.Fatalf("seed %d: Porcupine disagrees with %+v", seed, got)
		}
	}
	historytest.RequireBoth(t, verdicts)
}

func TestLongHistoriesOfACorrectRegisterAreValid(t *testing.T) {
	for _, clients := range []int{3, 10, 30, 100} {
		for _, values := range []int{0, 5} {
			ops := benchmarkHistory(3000, clients, values, 0.05)
			if result := historytest.Judge(t, historytest.Checker(t, Model), ops); result.Verdict != checkers.Valid {
				t.Errorf("%d clients, %d values: %+v", clients, values, result)
			}
		}
	}
}

func TestWitnessOfALongHistoryIsSmall(t *testing.T) {
	for _, check := range []checkers.Checker{historytest.Checker(t, Model), searchOnly} {
		for _, values := range []int{0, 5} {
			result := historytest.Judge(t, check, withStaleRead(t, benchmarkHistory(3000, 8, values, 0)))
			if result.Verdict != checkers.Invalid || len(result.Violations[0].Witness) > 16 {
				t.Errorf("%d values: %+v", values, result)
			}
		}
	}
}

// pigeonholes returns a history that is invalid for a reason that only trying
// very many orders shows: n+1 cas operations must leave 0, and only n lead back.
func pigeonholes(key history.Value) []history.Op {
	const n = 40
	var calls []history.Op
	add := func(f string, value history.Value) {
		calls = append(calls, history.Op{Process: history.Process{Client: len(calls)}, F: f, Key: key, Value: value})
	}
	add("write", "0")
	add("cas", "[0,1]")
	add("cas", "[0,2]")
	for i := range int64(n) {
		add("cas", history.List("0", history.Int(i+1)))
		add("cas", history.List(history.Int(i+1), "0"))
	}
	ops := slices.Concat(calls, calls)
	for i := range ops {
		if ops[i].Index = i; i >= len(calls) {
			ops[i].Type = history.OK
		}
	}
	return ops
}

func TestRunningOutOfTimeIsUnknown(t *testing.T) {
	ctx, cancel := budget.Limits{Time: 200 * time.Millisecond}.Apply(t.Context())
	defer cancel()
	result, err := historytest.Checker(t, Model)(ctx, pigeonholes(history.Null))
	if err != nil || result.Verdict != checkers.Unknown || !strings.Contains(result.Reason, "raise --timeout") {
		t.Fatalf("got %+v, %v", result, err)
	}
}

func TestAHardKeyDoesNotHideAnInvalidOne(t *testing.T) {
	ops := slices.Concat(pigeonholes("1"), pigeonholes("2"), historytest.Parse(t,
		`{:type :invoke :process 0 :f :read :key 3} {:type :ok :process 0 :f :read :key 3 :value 1}`))
	for i := range ops {
		ops[i].Index = i
	}
	if result := historytest.Judge(t, historytest.Checker(t, Model), ops); result.Verdict != checkers.Invalid || result.Figures["failures"] != "[3]" {
		t.Fatalf("got %+v", result)
	}
}

package counter

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

func TestCases(t *testing.T) {
	const valid, invalid, unknown = checkers.Valid, checkers.Invalid, checkers.Unknown
	const settled = ":nemesis :info :settled nil | "
	add := func(outcome, delta string) string {
		return "0 :invoke :add " + delta + " | 0 " + outcome + " :add " + delta + " | "
	}
	read := func(value string) string { return "1 :invoke :read nil | 1 :ok :read " + value + " | " }
	finalOnly := []string{"final-only=true"}
	historytest.Run(t, Model, []historytest.Case{
		{Name: "the only add overlaps and then fails", History: "0 :invoke :add 1 | " + read("1") + "0 :fail :add 1",
			Want: invalid, Says: "returned 1, but the counter can only have been 0"},
		{Name: "the only add overlaps and times out", History: "0 :invoke :add 1 | " + read("1") + "0 :info :add 1", Want: valid},
		{Name: "too low", History: add(":ok", "2") + read("0"), Want: invalid},
		{Name: "negative deltas", History: add(":ok", "2") + add(":info", "-5") + read("-3") + read("2"), Want: valid},
		{Name: "null is zero", History: read("nil"), Want: valid},
		{Name: "stale before settled", History: add(":ok", "2") + read("0") + settled + read("2"), Params: finalOnly, Want: valid},
		{Name: "stale after settled", History: add(":ok", "2") + settled + read("0"), Params: finalOnly, Want: invalid, Says: "A final read"},
		{Name: "half an add", History: add(":ok", "1") + add(":info", "4") + settled + read("3"), Params: finalOnly, Want: invalid, Says: "been 1 or 5"},
		{Name: "final reads may differ", History: add(":info", "4") + settled + read("4") + read("0"), Params: finalOnly, Want: valid},
		{Name: "never settled", History: add(":ok", "2") + read("0"), Params: finalOnly, Want: unknown, Says: "settled"},
		{Name: "no read", History: add(":ok", "2"), Want: valid, Says: "no read succeeded"},
		{Name: "overflow", History: add(":ok", "9223372036854775807") + add(":ok", "1") + read("0"), Want: unknown, Says: "62 bits"},
		{Name: "a fraction", History: add(":ok", "0.5"), Says: "line 1: an add needs a whole number"},
		{Name: "a list", History: read("[1]"), Says: "line 2: a read must return a whole number"},
	})
	historytest.Run(t, Eventual, []historytest.Case{{Name: "Maelstrom's final read", Want: invalid,
		History: "{:type :invoke :f :read :process 0 :final? true} {:type :ok :f :read :process 0 :final? true :value 1}"}})
}

type total int64

func (*total) Request(r *rand.Rand) (string, history.Value) {
	if r.IntN(2) == 0 {
		return "read", history.Null
	}
	return "add", history.Int(r.Int64N(10) - 5)
}

func (n *total) Apply(f string, argument history.Value) (history.Value, bool) {
	if f == "read" {
		return history.Int(int64(*n)), true
	}
	delta, _ := argument.Int()
	*n += total(delta)
	return argument, true
}

// possible lists the total of every subset of adds that a read may have seen.
func possible(calls []model.Call, read model.Call) []int64 {
	sums := []int64{0}
	for _, c := range calls {
		if delta, ok := c.Invoke.Value.Int(); ok && c.Start < read.End {
			var with []int64
			for _, sum := range sums {
				with = append(with, sum+delta)
			}
			if c.End > read.Start {
				with = append(with, sums...)
			}
			sums = slices.Compact(slices.Sorted(slices.Values(with)))
		}
	}
	return sums
}

func TestAgreesWithListingEverySum(t *testing.T) {
	for _, final := range []bool{false, true} {
		check := historytest.Checker(t, Model)
		marked := func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
			ops = slices.Clone(ops)
			for i := range ops {
				ops[i].Final = final
			}
			return check(ctx, ops)
		}
		historytest.AgreeWith(t, marked, 1500, func(*rand.Rand) historytest.Object { return new(total) }, func(_ int, calls []model.Call) bool {
			return !slices.ContainsFunc(calls, func(read model.Call) bool {
				if read.Invoke.F != "read" || read.Outcome != history.OK {
					return false
				}
				value, _ := cmp.Or(read.Complete.Value, "0").Int()
				sums := possible(calls, read)
				return value < sums[0] || value > sums[len(sums)-1] || (final && !slices.Contains(sums, value))
			})
		})
	}
}

// Package mutex checks that acquires and releases of a lock are linearizable.
package mutex

import (
	"context"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is a lock that starts free. As in Knossos, anybody may release it.
var Model = vocabulary.Describe("a linearizable lock with acquire and release", nil,
	func(params.Values) objects.Check { return check })

var vocabulary = objects.Vocabulary{Model: "mutex", Operations: []objects.Operation{
	{F: "acquire", Argument: objects.Nothing}, {F: "release", Argument: objects.Nothing},
}}

func check(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
	if v, found := heldTwice(o); found {
		return objects.Outcome{Violations: []checkers.Violation{v}}
	}
	acquires := func(i int32) bool { return o.Calls[i].Invoke.F == "acquire" }
	problem := search.Problem[bool]{
		Step:     func(held bool, i int32) (bool, bool) { return !held, held != acquires(i) },
		States:   func([]search.Op) []bool { return []bool{false, true} },
		Call:     func(i int32) model.Call { return o.Calls[i] },
		Describe: func(i int32) string { return "the " + o.Calls[i].Invoke.F + " " + objects.Who(o.Calls[i]) },
		Source: func(release int32) (int32, bool) {
			i := release
			for i >= 0 && (!acquires(i) || o.Calls[i].Outcome != history.OK) {
				i--
			}
			return i, i >= 0
		},
	}
	for i, c := range o.Calls {
		if c.Outcome == history.Fail {
			continue
		}
		op := search.NewOp(i, c, search.Update, 0)
		if acquires(int32(i)) {
			op.Class = 1
		}
		problem.Ops = append(problem.Ops, op)
	}
	return problem.Check(ctx, o, quick)
}

// heldTwice finds a point by which more acquires had succeeded than the releases allow.
// The search would find that too, but where clients queue for the lock its witness would be the whole history.
func heldTwice(o objects.Object) (checkers.Violation, bool) {
	acquired := slices.DeleteFunc(slices.Clone(o.Calls), func(c model.Call) bool { return c.Invoke.F != "acquire" || c.Outcome != history.OK })
	slices.SortFunc(acquired, func(a, b model.Call) int { return a.End - b.End })
	next, releases := 0, 0
	for n, c := range acquired {
		for ; next < len(o.Calls) && o.Calls[next].Start < c.End; next++ {
			if o.Calls[next].Invoke.F == "release" && o.Calls[next].Outcome != history.Fail {
				releases++
			}
		}
		if n > releases {
			return o.Violation(search.Property, acquired[n-1:n+1],
				"the acquire %s succeeded after the acquire %s, so the lock was held twice. By then %d acquires had succeeded, against %d possible releases",
				objects.Who(c), objects.Who(acquired[n-1]), n+1, releases), true
		}
	}
	return checkers.Violation{}, false
}

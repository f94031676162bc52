package register

import (
	"context"

	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// search decides a history in which values repeat.
func (r *register) search(ctx context.Context, quick bool) objects.Outcome {
	problem := search.Problem[int32]{
		Initial: initial, Step: r.step, States: r.states, Call: r.call, Describe: r.describe,
		Source: func(i int32) (int32, bool) {
			a := r.accesses[i]
			writer := r.writerBefore(a.from, a.end)
			return writer, a.from != none && writer != none
		},
		Ops: make([]search.Op, 0, len(r.accesses)),
	}
	lastSeen, classes := r.lastSeen(), search.Classes[[2]int32]{}
	for i, a := range r.accesses {
		if !a.completed() && lastSeen[a.to] < a.start {
			continue
		}
		op := search.NewOp(i, r.call(int32(i)), search.Read, 0)
		if a.to != none {
			op.Kind, op.Class, op.Until = search.Update, classes.Of([2]int32{a.from, a.to}), lastSeen[a.to]
		}
		if a.from == none {
			op.Kind = search.Overwrite
		}
		problem.Ops = append(problem.Ops, op)
	}
	return problem.Check(ctx, r.Object, quick)
}

func (r *register) step(value, i int32) (int32, bool) {
	a := &r.accesses[i]
	return a.leaves(), a.from == none || a.from == value
}

// states returns the values that the operations look for, and one that they do not.
func (r *register) states(ops []search.Op) []int32 {
	states, seen := []int32{none}, map[int32]bool{none: true}
	for _, op := range ops {
		if from := r.accesses[op.ID].from; !seen[from] {
			states, seen[from] = append(states, from), true
		}
	}
	return states
}

// lastSeen returns, for each value, the last position at which anything may have seen it.
func (r *register) lastSeen() []int32 {
	last := r.perValue()
	for _, a := range r.accesses {
		if a.from != none {
			last[a.from] = max(last[a.from], a.end)
		}
	}
	return last
}

package search

import (
	"context"
	"fmt"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// Property is the name of what a history breaks if it has no order.
const Property = "linearizability"

const (
	// A quick check may cost this much, and so much more for each operation.
	quickWork      = 5_000_000
	quickWorkPerOp = 2_000
	// Shrinking a witness may cost this much, and so much more for each operation.
	shrinkWork      = 40_000_000
	shrinkWorkPerOp = 500
	// maxNamed is how many operations a message names besides the one that fails.
	maxNamed = 4
)

// Check searches for an order of the problem, which is that of the object o.
func (p Problem[S]) Check(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
	m := &meter{ctx: ctx, limit: unlimited}
	if quick {
		m.limit = quickWork + quickWorkPerOp*int64(len(p.Ops))
	}
	s := solver[S]{Problem: p, scan: newScan(p.Ops, []S{p.Initial}, p.Step, m)}
	progress, stage := budget.ProgressOf(ctx), "searching"
	if o.Key != history.Null {
		stage += " key " + objects.Show(o.Key)
	}
	reached := func() int { return max(s.completed, s.furthest.completed) }
	m.report = func() { progress(stage, int64(reached()), int64(len(s.completions))) }

	switch ordered, refuted := s.solve(); {
	case ordered:
		return objects.Outcome{}
	case refuted != nil:
		stage, m.limit = "shrinking the witness", m.used+shrinkWork+shrinkWorkPerOp*int64(len(p.Ops))
		refuted.shrink(p.Step, m, (m.limit-m.used)/16)
		return objects.Outcome{Violations: []checkers.Violation{p.explain(o, refuted)}}
	case !m.cancelled:
		return objects.Outcome{Hard: true}
	}
	at, timedOut := s.cursor, 0
	if s.furthest.completed > at.completed {
		at = s.furthest
	}
	for _, op := range p.Ops[:at.invoked] {
		if op.End == Never {
			timedOut++
		}
	}
	where := fmt.Sprintf("while %s: the first %d of %d completed operations have an order, and then %d are in flight and %d have timed out",
		stage, at.completed, len(s.completions), len(at.inFlight), timedOut)
	return objects.Outcome{Undecided: budget.Explain(context.Cause(ctx), where) +
		". Unique written values, more keys, or fewer clients a key make a history easier to check"}
}

func (p Problem[S]) explain(o objects.Object, w *window[S]) checkers.Violation {
	var calls []model.Call
	var culprit string
	var others []string
	required := w.required()
	for n, i := range required {
		op := w.ops[i]
		calls = append(calls, p.Call(op.ID))
		if op.End == w.end {
			culprit = p.Describe(op.ID)
		} else if len(required)-n <= maxNamed+1 {
			others = append(others, p.Describe(op.ID))
		}
		if p.Source != nil && len(required) <= 4*maxNamed {
			if source, ok := p.Source(op.ID); ok {
				calls = append(calls, p.Call(source))
			}
		}
	}
	if len(others) == 0 {
		return o.Violation(Property, calls, "nothing that happened before or during %s can explain it", culprit)
	}
	if more := len(required) - 1 - len(others); more > 0 {
		others = append(others, fmt.Sprintf("%d earlier operations", more))
	}
	return o.Violation(Property, calls, "%s is impossible given %s. No order of them works, whichever other operations took effect",
		culprit, sentenceList(others))
}

func sentenceList(items []string) string {
	last := len(items) - 1
	if last == 0 {
		return items[0]
	}
	return strings.Join(items[:last], ", ") + " and " + items[last]
}

// Package queue checks that what goes into a queue comes out, and nothing else does.
//
// A dequeue whose outcome is unknown may have taken an element with it. Each such dequeue excuses one
// element that is never seen again or, where duplicates are allowed, one that is seen late.
package queue

import (
	"cmp"
	"context"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	lost       = "lost"
	unexpected = "unexpected"
	duplicate  = "duplicate"
	reordered  = "reordered"
)

// maxListed bounds the elements in a figure.
const maxListed = 1000

// Model is a queue that starts empty. Each key is a queue of its own.
var Model = model.Model{
	Name: "queue", Aliases: []string{"total-queue"}, Doc: "a queue that loses no element and invents none",
	Params: []params.Spec{
		{Name: "duplicates", Kind: params.Bool, Default: "true", Doc: "whether an element may be dequeued more than once"},
		{Name: "reordering", Kind: params.Bool, Default: "true", Doc: "whether an element may overtake one that was enqueued before it"},
	},
	Timeless: []string{unexpected, duplicate, reordered},
	New: func(p params.Values) (checkers.Checker, error) {
		return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
			calls, err := model.Calls(ops)
			if err != nil {
				return checkers.Result{}, err
			}
			calls = slices.DeleteFunc(calls, func(c model.Call) bool { return objects.IsMembership(c.Invoke.F) })
			queues, err := objects.Group(ops, calls, false)
			if err != nil {
				return checkers.Result{}, err
			}
			return objects.Judge(ctx, queues, func(ctx context.Context, o objects.Object, _ bool) objects.Outcome {
				q := &queue{Object: o, duplicates: p.Bool("duplicates"), reordering: p.Bool("reordering"), byValue: map[history.Value]*element{}}
				return q.check(ctx)
			})
		}, nil
	},
}

type queue struct {
	objects.Object
	duplicates, reordering bool
	outcome                objects.Outcome
	counts                 map[string]int

	// elements is in order of first mention.
	elements []*element
	byValue  map[history.Value]*element
	// unsure holds the dequeues that may have taken any one element, and empties those that found none, in order of invocation.
	unsure, empties []*model.Call
	// unsureDrain, if set, may have taken any number of elements.
	unsureDrain *model.Call
}

// element is a value, which may have been enqueued more than once.
type element struct {
	value history.Value
	// enqueues holds those that did not fail, in order of invocation, and dequeues those that returned the value.
	enqueues, dequeues []*model.Call
	failed             *model.Call
	acknowledged       int
	// unsure counts the dequeues of unknown outcome that name it.
	unsure int
}

func (q *queue) check(ctx context.Context) objects.Outcome {
	q.counts = map[string]int{}
	for i := range q.Calls {
		if err := q.add(&q.Calls[i]); err != nil {
			return objects.Outcome{Err: err}
		}
	}
	if ctx.Err() != nil {
		return objects.Stopped(ctx)
	}
	var attempts, acknowledged, delivered int
	var invented, repeated, recovered []history.Value
	for _, e := range q.elements {
		slices.SortStableFunc(e.dequeues, func(a, b *model.Call) int { return a.End - b.End })
		attempts, acknowledged, delivered = attempts+len(e.enqueues), acknowledged+e.acknowledged, delivered+min(len(e.dequeues), len(e.enqueues))
		switch {
		case len(e.dequeues) == 0:
		case len(e.enqueues) == 0 || e.dequeues[0].End < e.enqueues[0].Start:
			invented = append(invented, e.value)
			q.reportUnexpected(e)
		case q.checkRepeats(e):
			repeated = append(repeated, e.value)
		case len(e.dequeues) > e.acknowledged:
			recovered = append(recovered, e.value)
		}
	}
	q.outcome.Figures = map[string]history.Value{"attempt-count": history.Of(attempts), "acknowledged-count": history.Of(acknowledged), "ok-count": history.Of(delivered)}
	q.figure(unexpected, invented)
	q.figure("duplicated", repeated)
	q.figure("recovered", recovered)
	q.checkOrder()
	q.checkLosses()
	if delivered == 0 && len(q.outcome.Violations) == 0 {
		q.outcome.Idle, q.outcome.Undecided = true, cmp.Or(q.outcome.Undecided, "no element was both enqueued and dequeued")
	}
	return q.outcome
}

func (q *queue) element(value history.Value) *element {
	e := q.byValue[value]
	if e == nil {
		e = &element{value: value}
		q.byValue[value], q.elements = e, append(q.elements, e)
	}
	return e
}

func (q *queue) add(c *model.Call) error {
	switch f := c.Invoke.F; {
	case f == "enqueue":
		value := q.Argument(*c)
		if value == history.Null {
			return model.Reject(*c.Invoke, "an enqueue needs a value other than null, which is what an empty queue returns")
		}
		if e := q.element(value); c.Outcome == history.Fail {
			e.failed = c
		} else if e.enqueues = append(e.enqueues, c); c.Outcome == history.OK {
			e.acknowledged++
		}
	case f != "dequeue" && f != "drain":
		return model.Reject(*c.Invoke, "the queue model has the operations enqueue, dequeue and drain, not %s", objects.Show(history.Text(f)))
	case c.Outcome == history.Fail:
	case c.Outcome == history.Info && f == "drain":
		q.unsureDrain = cmp.Or(q.unsureDrain, c)
	case c.Outcome == history.Info:
		// Old histories put such things as "timed-out" there, so a value counts only if it was enqueued.
		if c.Complete != nil && q.byValue[c.Complete.Value] != nil {
			q.byValue[c.Complete.Value].unsure++
		} else {
			q.unsure = append(q.unsure, c)
		}
	case f == "drain":
		// Some of Jepsen's tests log each element as a dequeue, and end the drain with a word.
		values, isList := q.Result(*c).List()
		if _, isWord := q.Result(*c).Text(); !isList && !isWord && q.Result(*c) != history.Null {
			return model.Reject(*c.Complete, "a drain returns a list of elements, not %s", objects.Show(q.Result(*c)))
		}
		for _, value := range values {
			q.element(value).dequeues = append(q.element(value).dequeues, c)
		}
		q.empties = append(q.empties, c)
	case q.Result(*c) == history.Null:
		q.empties = append(q.empties, c)
	default:
		e := q.element(q.Result(*c))
		e.dequeues = append(e.dequeues, c)
	}
	return nil
}

func (q *queue) figure(name string, values []history.Value) {
	q.outcome.Figures[name+"-count"], q.outcome.Figures[name] = history.Of(len(values)), history.List(values[:min(len(values), maxListed)]...)
}

func (q *queue) violate(property string, e *element, calls []*model.Call, format string, args ...any) {
	if q.counts[property]++; q.counts[property] > objects.MaxViolations {
		return
	}
	witness := make([]model.Call, len(calls))
	for i, c := range calls {
		witness[i] = *c
	}
	word := q.Violation
	if property == lost {
		word = q.SettledViolation
	}
	v := word(property, witness, format, args...)
	v.Details["value"] = e.value
	q.outcome.Violations = append(q.outcome.Violations, v)
}

func (q *queue) reportUnexpected(e *element) {
	calls, why := []*model.Call{e.dequeues[0]}, "which nobody had enqueued"
	if len(e.enqueues) > 0 {
		calls, why = append(calls, e.enqueues[0]), "before its enqueue "+objects.Who(*e.enqueues[0])+" began"
	} else if e.failed != nil {
		calls, why = append(calls, e.failed), "whose enqueue "+objects.Who(*e.failed)+" failed"
	}
	q.violate(unexpected, e, calls, "the %s %s returned %s, %s", calls[0].Invoke.F, objects.Who(*calls[0]), objects.Show(e.value), why)
}

// checkRepeats reports whether at some point an element had been dequeued more often than enqueued.
func (q *queue) checkRepeats(e *element) bool {
	for n, again := range e.dequeues {
		if n < len(e.enqueues) && e.enqueues[n].Start < again.End {
			continue
		}
		if !q.duplicates {
			q.violate(duplicate, e, slices.Concat(e.enqueues[:n], e.dequeues[:n+1]), "the %s %s returned %s, which the %s %s had taken already",
				again.Invoke.F, objects.Who(*again), objects.Show(e.value), e.dequeues[n-1].Invoke.F, objects.Who(*e.dequeues[n-1]))
		}
		return true
	}
	return false
}

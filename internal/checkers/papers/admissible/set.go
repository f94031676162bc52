package admissible

import (
	"cmp"
	"container/heap"
	"context"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The set's properties.
const (
	missingElement    = "missing-element"
	removedElement    = "removed-element"
	unexpectedElement = "unexpected-element"
)

// maxListed bounds the lists of elements among the figures.
const maxListed = 100

// Set is the weak set, whose values may be added and removed many times.
var Set = withJoins(objects.Vocabulary{
	Model: "weak-set",
	Operations: []objects.Operation{
		{F: "add"}, {F: "remove"}, {F: "read", Argument: objects.Nothing}, {F: "get", Argument: objects.Nothing},
	},
}.Describe("a read holds what was added and lacks what was removed, unless updates of the value overlap it or each other", nil,
	func(params.Values) objects.Check { return checkSet }))

type element struct {
	value         history.Value
	adds, removes updates
	// seenBy is the last read so far to hold it, and missedBy the last that was blamed for lacking it.
	seenBy, missedBy *model.Call
}

type set struct {
	objects.Object
	byValue  map[history.Value]*element
	elements []*element
	// waiting holds the promises whose add had not ended when the last read began.
	waiting []*promise
	binding promises
	quota   quota
	outcome objects.Outcome
}

func checkSet(ctx context.Context, o objects.Object, _ bool) objects.Outcome {
	s := set{Object: o, byValue: map[history.Value]*element{}, quota: quota{}}
	for i, c := range o.Calls {
		switch c.Invoke.F {
		case "add":
			s.element(o.Argument(c)).adds.add(&o.Calls[i])
		case "remove":
			s.element(o.Argument(c)).removes.add(&o.Calls[i])
		}
	}
	for _, e := range s.elements {
		e.adds.seal()
		e.removes.seal()
		s.waiting = e.appendPromises(s.waiting)
	}
	slices.SortFunc(s.waiting, func(a, b *promise) int { return cmp.Compare(a.add.End, b.add.End) })
	judgeReads(ctx, o, &s.outcome, s.judge)
	s.outcome.Figures = s.figures()
	return s.outcome
}

func (s *set) element(value history.Value) *element {
	e := s.byValue[value]
	if e == nil {
		e = &element{value: value}
		s.byValue[value], s.elements = e, append(s.elements, e)
	}
	return e
}

func (s *set) judge(read *model.Call) {
	result := s.Result(*read)
	values, isList := result.List()
	if !isList && result != history.Null {
		s.outcome.Err = model.Reject(*read.Complete, "a %s of a set must return a list, not %s", read.Invoke.F, objects.Show(result))
		return
	}
	for _, value := range values {
		if e := s.element(value); e.seenBy != read {
			e.seenBy = read
			s.judgeHeld(read, e)
		}
	}
	for ; len(s.waiting) > 0 && s.waiting[0].add.End < read.Start; s.waiting = s.waiting[1:] {
		heap.Push(&s.binding, s.waiting[0])
	}
	for _, p := range s.binding.brokenBy(read, 0, nil) {
		// Only one read is blamed for each promise. Otherwise a history of many empty reads would take quadratic time.
		heap.Remove(&s.binding, p.place)
		if p.element.missedBy = read; s.quota.take(missingElement) {
			s.report(missingElement, p.element, []model.Call{*p.add, *read}, "a read %s lacks %s, but an add %s had ended before it began, and no remove can have undone that",
				objects.Who(*read), objects.Show(p.element.value), objects.Who(*p.add))
		}
	}
}

func (s *set) judgeHeld(read *model.Call, e *element) {
	add, remove := e.adds.lastNotAfter(read), e.removes.lastBefore(read)
	switch {
	case add == nil && s.quota.take(unexpectedElement):
		cause, evidence := e.adds.whyUnseen("add")
		s.report(unexpectedElement, e, append(evidence, *read), "a read %s holds %s, but %s", objects.Who(*read), objects.Show(e.value), cause)
	case add != nil && remove != nil && add.End < remove.Start && s.quota.take(removedElement):
		s.report(removedElement, e, []model.Call{*add, *remove, *read}, "a read %s holds %s, but a remove %s had undone its last add %s before the read began",
			objects.Who(*read), objects.Show(e.value), objects.Who(*remove), objects.Who(*add))
	}
}

func (s *set) report(property string, e *element, evidence []model.Call, format string, args ...any) {
	v := s.Violation(property, evidence, format, args...)
	v.Details["element"] = e.value
	s.outcome.Violations = append(s.outcome.Violations, v)
}

// figures sorts the elements that a read wrongly lacked: stale if a later read holds them, else lost.
func (s *set) figures() map[string]history.Value {
	fates := map[string][]history.Value{"lost": nil, "stale": nil}
	for _, e := range s.elements {
		switch {
		case e.missedBy == nil:
		case e.seenBy != nil && e.seenBy.Start > e.missedBy.Start:
			fates["stale"] = append(fates["stale"], e.value)
		default:
			fates["lost"] = append(fates["lost"], e.value)
		}
	}
	figures := map[string]history.Value{}
	for fate, values := range fates {
		figures[fate], figures[fate+"-count"] = history.List(values[:min(len(values), maxListed)]...), history.Of(len(values))
	}
	return figures
}

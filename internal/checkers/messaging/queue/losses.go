package queue

import (
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// drainedBy returns the last call that found the queue empty once the system had settled, or nil. In a history
// from elsewhere that marks no such time, a drain counts, and so does a dequeue that follows every enqueue.
func (q *queue) drainedBy() *model.Call {
	marked := q.Settled != model.Never || slices.ContainsFunc(q.Calls, q.IsFinal) ||
		slices.ContainsFunc(q.History, func(op history.Op) bool { return op.F == events.Begin && op.Process.IsNemesis() })
	lastEnqueue := 0
	for _, c := range q.Calls {
		if c.Invoke.F == "enqueue" {
			lastEnqueue = c.Start
		}
	}
	for _, c := range slices.Backward(q.empties) {
		if q.IsFinal(*c) || c.Invoke.F == "drain" || !marked && c.Start > lastEnqueue {
			return c
		}
	}
	return nil
}

func (q *queue) checkLosses() {
	drained := q.drainedBy()
	var missing []*element
	var values []history.Value
	left := 0
	for _, e := range q.elements {
		// An enqueue that tests recovery has had no time to reach every node.
		due, late := 0, 0
		for _, c := range e.enqueues {
			if c.Outcome == history.OK && drained != nil && c.End < min(drained.Start, q.Settled) {
				due++
			} else if c.Outcome == history.OK && c.End < q.Settled {
				late++
			}
		}
		taken := len(e.dequeues) + e.unsure
		for range due - taken {
			missing, values = append(missing, e), append(values, e.value)
		}
		left += max(0, late-max(0, taken-due))
	}
	switch {
	case len(missing) > 0 && q.unsureDrain != nil:
		q.outcome.Undecided = fmt.Sprintf("%d acknowledged elements were never dequeued, but the drain %s may have taken them", len(missing), objects.Who(*q.unsureDrain))
	case len(missing) > len(q.unsure):
		q.reportLosses(missing, drained)
		q.figure(lost, values)
		return
	case len(missing)+left > len(q.unsure):
		q.outcome.Undecided = fmt.Sprintf("%d acknowledged elements were never dequeued, but the queue was not drained after them", len(missing)+left)
	case len(missing)+left > 0:
		q.outcome.Figures["unaccounted-count"] = history.Of(len(missing) + left)
		q.outcome.Warnings = append(q.outcome.Warnings,
			fmt.Sprintf("%d acknowledged elements were never seen again; the %d dequeues of unknown outcome may have taken them", len(missing)+left, len(q.unsure)))
	}
	q.figure(lost, nil)
}

func (q *queue) reportLosses(missing []*element, drained *model.Call) {
	excuse := ""
	if len(q.unsure) > 0 {
		excuse = fmt.Sprintf(", and the dequeues of unknown outcome can have taken only %d", len(q.unsure))
	}
	for _, e := range slices.Compact(slices.Clone(missing)) {
		enqueue := e.enqueues[slices.IndexFunc(e.enqueues, func(c *model.Call) bool { return c.Outcome == history.OK })]
		q.violate(lost, e, slices.Concat(e.enqueues, e.dequeues, []*model.Call{drained}),
			"the enqueue of %s %s was acknowledged, but the element had not come out when the %s %s found the queue empty. Of %s acknowledged elements %d never came out%s",
			objects.Show(e.value), objects.Who(*enqueue), drained.Invoke.F, objects.Who(*drained), q.outcome.Figures["acknowledged-count"], len(missing), excuse)
	}
}

// moment orders the deliveries of elements: by a line's position, and within a drain by the place in its list.
type moment struct{ position, place int }

func (m moment) before(other moment) bool {
	return m.position < other.position || m.position == other.position && m.place < other.place
}

// passage is the way of an element that was enqueued once.
type passage struct {
	*element
	// asked is when the first dequeue that returned it began, and delivered when the first such ended.
	asked, delivered moment
	// overtaker is the first to be delivered of those enqueued after it.
	overtaker *passage
}

func (q *queue) passages() (passages []*passage) {
	places := map[*model.Call]map[history.Value]int{}
	for _, e := range q.elements {
		if len(e.enqueues) != 1 {
			continue
		}
		p := &passage{element: e, asked: moment{position: model.Never}, delivered: moment{position: model.Never}}
		for _, c := range e.dequeues {
			if c.Invoke.F == "drain" && places[c] == nil {
				places[c] = map[history.Value]int{}
				values, _ := q.Result(*c).List()
				for place, value := range slices.Backward(values) {
					places[c][value] = place
				}
			}
			if asked := (moment{c.Start, places[c][e.value]}); asked.before(p.asked) {
				p.asked = asked
			}
		}
		if len(e.dequeues) > 0 {
			p.delivered = moment{e.dequeues[0].End, places[e.dequeues[0]][e.value]}
		}
		passages = append(passages, p)
	}
	return passages
}

// wasOvertaken reports whether the overtaker had come out before anybody asked for the element, or earlier in the same drain.
func (p *passage) wasOvertaken() bool {
	first := p.overtaker
	if first == nil || len(p.dequeues) == 0 {
		return false
	}
	sameDrain := first.dequeues[0].Start == p.asked.position && first.delivered.place < p.asked.place
	return first.delivered.position < p.asked.position || sameDrain
}

func (q *queue) checkOrder() {
	passages := q.passages()
	slices.SortFunc(passages, func(a, b *passage) int { return a.enqueues[0].Start - b.enqueues[0].Start })
	// firstFrom[i] is the first to be delivered of passages[i:].
	firstFrom := make([]*passage, len(passages)+1)
	for i, p := range slices.Backward(passages) {
		if firstFrom[i] = firstFrom[i+1]; len(p.dequeues) > 0 && (firstFrom[i] == nil || p.delivered.before(firstFrom[i].delivered)) {
			firstFrom[i] = p
		}
	}
	var overtaken []*passage
	for _, p := range passages {
		later, _ := slices.BinarySearchFunc(passages, p.enqueues[0].End, func(other *passage, end int) int { return other.enqueues[0].Start - end })
		if p.overtaker = firstFrom[later]; p.wasOvertaken() {
			overtaken = append(overtaken, p)
		}
	}
	q.outcome.Figures["overtaken-count"] = history.Of(len(overtaken))
	if q.reordering {
		return
	}
	slices.SortStableFunc(overtaken, func(a, b *passage) int { return a.overtaker.delivered.position - b.overtaker.delivered.position })
	excuses := q.unsure
	for _, p := range overtaken {
		first, deadline := p.overtaker, p.overtaker.delivered.position
		switch {
		case q.duplicates && (p.unsure > 0 || q.unsureDrain != nil && q.unsureDrain.Start < deadline):
		case q.duplicates && len(excuses) > 0 && excuses[0].Start < deadline:
			excuses = excuses[1:]
		default:
			q.violate(reordered, p.element, []*model.Call{p.enqueues[0], first.enqueues[0], first.dequeues[0], p.dequeues[0]},
				"%s was enqueued %s before %s was %s, but %s came out %s before %s did %s",
				objects.Show(p.value), objects.Who(*p.enqueues[0]), objects.Show(first.value), objects.Who(*first.enqueues[0]),
				objects.Show(first.value), objects.Who(*first.dequeues[0]), objects.Show(p.value), objects.Who(*p.dequeues[0]))
		}
	}
}

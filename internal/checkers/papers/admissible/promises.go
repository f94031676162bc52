package admissible

import "github.com/faultline/faultline/internal/checkers/model"

// promise says that every read that begins after add, and ends before the position until, holds the element.
type promise struct {
	element *element
	add     *model.Call
	until   int
	// place is its index in the heap.
	place int
}

// appendPromises appends the element's promises. They do not overlap: an add that
// ends while one binds could last only until the same remove, and is left out.
func (e *element) appendPromises(all []*promise) []*promise {
	covered := 0
	for _, add := range e.adds.byEnd {
		if until := e.removes.firstNotBefore(add); until > max(add.End, covered) {
			all, covered = append(all, &promise{element: e, add: add, until: until}), until
		}
	}
	return all
}

// promises is a heap with the longest-lasting on top. Those that bind a read form
// its top part, so finding them costs only their number, however many have lapsed.
type promises []*promise

// brokenBy appends those, from the place at downwards, whose element the read must hold and does not.
func (h promises) brokenBy(read *model.Call, at int, broken []*promise) []*promise {
	if at >= len(h) || h[at].until < read.End {
		return broken
	}
	if h[at].element.seenBy != read {
		broken = append(broken, h[at])
	}
	return h.brokenBy(read, 2*at+2, h.brokenBy(read, 2*at+1, broken))
}

func (h promises) Len() int           { return len(h) }
func (h promises) Less(i, j int) bool { return h[i].until > h[j].until }

func (h promises) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (h *promises) Push(item any) {
	p := item.(*promise)
	p.place, *h = len(*h), append(*h, p)
}

func (h *promises) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

package register

import (
	"slices"

	"github.com/faultline/faultline/checkers"
)

// With unique values no search is needed (after Gibbons and Korach). Each write
// heads a chain: the write, its reads, the compare-and-set from its value, that one's
// reads, and so on. The order within a chain is forced. Two chains cannot interleave,
// because a value that was overwritten never comes back. So it is enough to check
// each chain, and then that no two chains must each come before the other.
//
// For example, "write 1, cas 1 to 2, read 2" is one chain and "write 3" another. If
// the write of 3 ran wholly after the write of 1 and wholly before the read of 2, it
// would have to lie inside the first chain, and the history is invalid.

// span sums up some accesses by the one that completes first and the one that is invoked
// last. Whether any of them precedes any of another set depends on those two alone.
type span struct{ first, last int32 }

var emptySpan = span{none, none}

type chains struct {
	*register
	// For each value: the update that writes it, the compare-and-set that replaces it, and its reads.
	writer, successor []int32
	reads             []span
}

// checkChains decides a history with unique values in which checkObservations found nothing.
func (r *register) checkChains() []checkers.Violation {
	c := chains{r, r.perValue(), r.perValue(), slices.Repeat([]span{emptySpan}, len(r.values))}
	for i, a := range r.accesses {
		if a.to != none {
			c.writer[a.to] = int32(i)
		} else {
			c.reads[a.from] = c.widen(c.reads[a.from], span{int32(i), int32(i)})
		}
	}
	needed, violations := c.link()
	if violations != nil {
		return violations
	}
	start, violations := c.follow(initial, needed)
	var spans []span
	for i, a := range r.accesses {
		if a.from == none && needed[i] && violations == nil {
			var chain span
			chain, violations = c.follow(a.to, needed)
			spans = append(spans, chain)
		}
	}
	if violations != nil {
		return violations
	}
	// A compare-and-set that no chain reached is on a cycle.
	if i := slices.Index(needed, true); i >= 0 {
		return c.cycle(int32(i))
	}
	return c.checkOverlaps(start, spans)
}

func (c chains) widen(s, by span) span {
	if s.first == none || (by.first != none && c.accesses[by.first].end < c.accesses[s.first].end) {
		s.first = by.first
	}
	s.last = max(s.last, by.last)
	return s
}

// link fills in the successors, and returns which updates certainly took effect:
// those that completed, and those whose value was observed.
func (c chains) link() ([]bool, []checkers.Violation) {
	needed := make([]bool, len(c.accesses))
	for i, a := range c.accesses {
		if a.to == none || (!a.completed() && c.reads[a.to] == emptySpan) {
			continue
		}
		for update := int32(i); update != none && !needed[update]; {
			needed[update] = true
			from := c.accesses[update].from
			if from == none {
				break
			}
			if rival := c.successor[from]; rival != none {
				return nil, c.fork(rival, update)
			}
			if from != initial && c.writer[from] == none {
				return nil, c.unfounded(update)
			}
			c.successor[from], update = update, c.writer[from]
		}
	}
	return needed, nil
}

// follow checks the chain that starts with a value, crosses its updates off, and returns its span.
func (c chains) follow(value int32, needed []bool) (span, []checkers.Violation) {
	chain := emptySpan
	for {
		writer := c.writer[value]
		if writer != none {
			needed[writer] = false
		}
		for _, level := range [2]span{{writer, writer}, c.reads[value]} {
			if level.first != none && chain.last != none && c.precedes(level.first, chain.last) {
				return chain, c.backwards(level.first, chain.last)
			}
			chain = c.widen(chain, level)
		}
		if c.successor[value] == none {
			return chain, nil
		}
		value = c.accesses[c.successor[value]].to
	}
}

func (r *register) precedes(a, b int32) bool { return r.accesses[a].end < r.accesses[b].start }

// checkOverlaps finds two chains each of which has a member that precedes a member of the other.
func (c chains) checkOverlaps(start span, spans []span) []checkers.Violation {
	keys := make([]int64, len(spans))
	for i, s := range spans {
		if start.last != none && c.precedes(s.first, start.last) {
			return c.overlap(span{none, start.last}, s)
		}
		keys[i] = int64(c.accesses[s.first].end)<<32 | int64(i)
	}
	slices.Sort(keys)
	// latest[n] is, of the first n+1 chains to have a completion, the one with the last invocation.
	latest := make([]span, len(keys))
	for n, key := range keys {
		b := spans[int32(key)]
		before, _ := slices.BinarySearch(keys[:n], int64(c.accesses[b.last].start)<<32)
		if before > 0 && c.precedes(b.first, latest[before-1].last) {
			return c.overlap(latest[before-1], b)
		}
		if latest[n] = b; n > 0 && latest[n-1].last > b.last {
			latest[n] = latest[n-1]
		}
	}
	return nil
}

package register

import (
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// checkObservations finds, in one pass, the two plainest breaches: a value that
// nothing can have written, and one that was certainly overwritten. It is sound
// for repeated values too, but finding nothing proves nothing.
func (r *register) checkObservations() []checkers.Violation {
	var (
		violations []checkers.Violation
		// lastWriter holds, for each value, the update invoked so far that may take effect last.
		lastWriter = r.perValue()
		// newest holds the completed access that was invoked last, and the last that left
		// another value than that one. For any value, one of the two has a different one.
		newest = [2]int32{none, none}
		// overwriter holds, for each access, the newest with another value that completed before it began.
		overwriter = make([]int32, len(r.accesses))
		invoked    int32
	)
	for _, i := range r.completionOrder() {
		a := r.accesses[i]
		for ; int(invoked) < len(r.accesses) && r.accesses[invoked].start < a.end; invoked++ {
			next := r.accesses[invoked]
			if overwriter[invoked] = newest[0]; newest[0] != none && r.accesses[newest[0]].leaves() == next.from {
				overwriter[invoked] = newest[1]
			}
			if next.to != none && (lastWriter[next.to] == none || r.accesses[lastWriter[next.to]].end < next.end) {
				lastWriter[next.to] = invoked
			}
		}
		if a.from != none {
			writer, later := lastWriter[a.from], overwriter[i]
			// An access that proves a breach says nothing reliable about the ones after it.
			if writer == none && a.from != initial {
				violations = append(violations, r.unwritten(i))
				i = none
			} else if later != none && (writer == none || r.accesses[writer].end < r.accesses[later].start) {
				violations = append(violations, r.stale(i, writer, later))
				i = none
			}
		}
		switch {
		case len(violations) == objects.MaxViolations:
			return violations
		case i == none:
		case newest[0] != none && r.accesses[newest[0]].leaves() == a.leaves():
			newest[0] = max(newest[0], i)
		case i > newest[0]:
			newest = [2]int32{i, newest[0]}
		default:
			newest[1] = max(newest[1], i)
		}
	}
	return violations
}

// completionOrder returns the completed accesses in the order in which they completed.
func (r *register) completionOrder() []int32 {
	keys := make([]int64, 0, len(r.accesses))
	for i, a := range r.accesses {
		if a.completed() {
			keys = append(keys, int64(a.end)<<32|int64(i))
		}
	}
	slices.Sort(keys)
	order := make([]int32, len(keys))
	for i, key := range keys {
		order[i] = int32(key)
	}
	return order
}

package counter

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/faultline/faultline/checkers/history"
)

// maxRanges bounds the work on sums of subsets, which is exponential for large, distinct deltas.
const maxRanges = 1 << 12

// ranges holds closed intervals that ascend and do not touch.
type ranges [][2]int64

func (r ranges) hold(n int64) bool {
	i := sort.Search(len(r), func(i int) bool { return r[i][1] >= n })
	return i < len(r) && r[i][0] <= n
}

// withOptional returns the numbers, each with and without delta added.
func (r ranges) withOptional(delta int64) ranges {
	all := slices.Clone(r)
	for _, span := range r {
		all = append(all, [2]int64{span[0] + delta, span[1] + delta})
	}
	slices.SortFunc(all, func(a, b [2]int64) int { return cmp.Compare(a[0], b[0]) })
	merged := all[:1]
	for _, span := range all[1:] {
		if last := &merged[len(merged)-1]; span[0] <= last[1]+1 {
			last[1] = max(last[1], span[1])
		} else {
			merged = append(merged, span)
		}
	}
	return merged
}

func (r ranges) String() string {
	const maxShown = 6
	var shown []string
	for _, span := range r[:min(len(r), maxShown)] {
		if span[0] == span[1] {
			shown = append(shown, fmt.Sprint(span[0]))
		} else {
			shown = append(shown, fmt.Sprintf("%d to %d", span[0], span[1]))
		}
	}
	if len(r) > maxShown {
		shown = append(shown, fmt.Sprintf("certain values up to %d", r[len(r)-1][1]))
	}
	return strings.Join(shown, " or ")
}

// running holds the sums of the negative and the positive deltas up to a position.
type running struct {
	position           int
	negative, positive int64
}

// totals answers what a read may return. An add that was acknowledged before the read
// began must count, and one that overlaps it or timed out may. With +5 acknowledged and
// +2 and +3 open, the bounds are 5 to 10, and the exact sums are 5, 7, 8 and 10.
type totals struct {
	adds []operation
	// invoked has an entry for each add that did not fail, and acknowledged for each that succeeded.
	invoked, acknowledged []running
	// cached holds the last answer of sums, and cachedFor its entries. Final reads mostly have the same ones.
	cached    ranges
	cachedFor [2]int
	// approximate says that some answer of sums was only the bounds.
	approximate bool
}

func newTotals(adds []operation) *totals {
	t := &totals{adds: adds, invoked: []running{{position: -1}}, acknowledged: []running{{position: -1}}}
	for _, add := range adds {
		if add.Outcome != history.Fail {
			t.invoked = append(t.invoked, running{add.Start, min(0, add.amount), max(0, add.amount)})
		}
		if add.Outcome == history.OK {
			t.acknowledged = append(t.acknowledged, running{add.End, min(0, add.amount), max(0, add.amount)})
		}
	}
	slices.SortFunc(t.acknowledged, func(a, b running) int { return cmp.Compare(a.position, b.position) })
	for _, list := range [][]running{t.invoked, t.acknowledged} {
		for i := 1; i < len(list); i++ {
			list[i].negative += list[i-1].negative
			list[i].positive += list[i-1].positive
		}
	}
	return t
}

// entries returns the last add to begin before the read ended, and the last to succeed before it began.
func (t *totals) entries(read operation) [2]int {
	before := func(list []running, position int) int {
		return sort.Search(len(list), func(i int) bool { return list[i].position > position }) - 1
	}
	return [2]int{before(t.invoked, read.End), before(t.acknowledged, read.Start)}
}

// bounds returns the least and the most that a read may return.
func (t *totals) bounds(read operation) [2]int64 {
	at := t.entries(read)
	possible, certain := t.invoked[at[0]], t.acknowledged[at[1]]
	return [2]int64{certain.positive + possible.negative, certain.negative + possible.positive}
}

// sums returns the total of the adds acknowledged before a read, plus each subset of the other possible ones.
func (t *totals) sums(read operation) ranges {
	at := t.entries(read)
	if t.cached != nil && at == t.cachedFor {
		return t.cached
	}
	var open []int64
	for _, add := range t.adds {
		if add.Outcome != history.Fail && add.Start < read.End && add.End > read.Start {
			open = append(open, max(add.amount, -add.amount))
		}
	}
	// Counting up from the least total, small deltas first, keeps the ranges few.
	slices.Sort(open)
	bounds := t.bounds(read)
	t.cached, t.cachedFor = ranges{{bounds[0], bounds[0]}}, at
	for _, delta := range open {
		if t.cached = t.cached.withOptional(delta); len(t.cached) > maxRanges {
			t.cached, t.approximate = ranges{bounds}, true
			break
		}
	}
	return t.cached
}

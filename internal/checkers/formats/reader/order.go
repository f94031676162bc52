package reader

import (
	"cmp"
	"errors"
	"slices"

	"github.com/faultline/faultline/checkers/history"
)

// compareTimes compares the times of two entries, by their positions in Ops.
func (h History) compareTimes(i, j int) int {
	if order := cmp.Compare(h.Ops[i].Time, h.Ops[j].Time); order != 0 || h.fractions == nil {
		return order
	}
	return cmp.Compare(h.fractions[i], h.fractions[j])
}

// Contradiction finds two clients' entries, an invocation and a completion, whose
// times put them in the opposite order to their lines. Only the order of such
// pairs says which operations overlap. It returns the earlier line first.
func (h History) Contradiction() (earlier, later history.Op, found bool) {
	const invocations, completions = 0, 1
	latest := [2]int{-1, -1}
	for i := range h.Ops {
		op, own := &h.Ops[i], completions
		if !op.Process.IsClient() || op.Time == history.NoTime || op.Type == history.Info {
			continue
		}
		if op.Type == history.Invoke {
			own = invocations
		}
		if other := latest[1-own]; other >= 0 && h.compareTimes(other, i) > 0 {
			return h.Ops[other], *op, true
		}
		if latest[own] < 0 || h.compareTimes(i, latest[own]) > 0 {
			latest[own] = i
		}
	}
	return earlier, later, false
}

// ByTime returns the history in the order of its times, numbered anew from 0.
// Where the times of two clients' entries tie, invocations come first.
func (h History) ByTime() (History, error) {
	// An event without a time keeps its place after the latest entry before it.
	timeFrom, latest := make([]int, len(h.Ops)), 0
	for i := range h.Ops {
		switch op := &h.Ops[i]; {
		case op.Time != history.NoTime:
			if timeFrom[i] = i; h.compareTimes(i, latest) > 0 {
				latest = i
			}
		case op.Process.IsClient():
			return h, &Error{int(op.Line), errors.New(`the entry has no "time" to be ordered by`)}
		default:
			timeFrom[i] = latest
		}
	}
	order := h.positions()
	slices.SortStableFunc(order, func(i, j int) int { return h.compareTimes(timeFrom[i], timeFrom[j]) })
	if err := h.checkPairing(order); err != nil {
		return h, err
	}
	return h.reordered(order).WithTiesOverlapping(), nil
}

// checkPairing makes sure that each completion still follows its own invocation in the new order.
func (h History) checkPairing(order []int) error {
	previous, last := make([]int, len(h.Ops)), map[history.Process]int{} // positions, counted from 1
	for i := range h.Ops {
		previous[i], last[h.Ops[i].Process] = last[h.Ops[i].Process], i+1
	}
	clear(last)
	for _, i := range order {
		op := &h.Ops[i]
		if op.Process.IsClient() && op.Type != history.Invoke && last[op.Process] != previous[i] {
			return &Error{int(op.Line), errors.New("by its time, this completion comes before its invocation, or after another operation of its process began")}
		}
		last[op.Process] = i + 1
	}
	return nil
}

// WithTiesOverlapping returns the history, numbered anew from 0, with each stretch
// of clients' entries that have one time rearranged so that operations overlap
// where the time allows it. Each process's own entries keep their order.
func (h History) WithTiesOverlapping() History {
	order := h.positions()
	for from := 0; from < len(order); {
		ties := func(i int) bool {
			return h.Ops[i].Process.IsClient() && h.Ops[i].Time != history.NoTime && h.compareTimes(from, i) == 0
		}
		to := from + 1
		for to < len(order) && ties(from) && ties(to) {
			to++
		}
		if to-from > 1 {
			h.overlap(order[from:to])
		}
		from = to
	}
	return h.reordered(order)
}

// overlap rearranges one stretch. First come the invocations that wait for nothing.
// Then come those that follow a completion by their own process, the last process
// first, which undoes the order that the lines gave. The other completions come last.
func (h History) overlap(stretch []int) {
	first, lastInvocation := map[history.Process]int{}, map[history.Process]int{}
	for _, i := range stretch {
		process := h.Ops[i].Process
		if _, seen := first[process]; !seen {
			first[process], lastInvocation[process] = i, -1
		}
		if h.Ops[i].Type == history.Invoke {
			lastInvocation[process] = i
		}
	}
	rank := func(i int) int {
		switch op := &h.Ops[i]; {
		case op.Type == history.Invoke && first[op.Process] == i:
			return -len(h.Ops)
		case i <= lastInvocation[op.Process]:
			return -lastInvocation[op.Process]
		}
		return 1
	}
	slices.SortStableFunc(stretch, func(i, j int) int { return cmp.Compare(rank(i), rank(j)) })
}

// Tie finds, among the entries with the given indexes, a completion and another
// process's invocation that has the same time and yet stands after it.
func (h History) Tie(indexes []int) (completion, invocation history.Op, found bool) {
	var completions []int
	for _, index := range indexes {
		i, ok := slices.BinarySearchFunc(h.Ops, index, func(op history.Op, index int) int { return cmp.Compare(op.Index, index) })
		if !ok || !h.Ops[i].Process.IsClient() || h.Ops[i].Time == history.NoTime {
			continue
		}
		if h.Ops[i].Type != history.Invoke {
			completions = append(completions, i)
			continue
		}
		for _, c := range slices.Backward(completions) {
			if h.compareTimes(c, i) == 0 && h.Ops[c].Process != h.Ops[i].Process {
				return h.Ops[c], h.Ops[i], true
			}
		}
	}
	return completion, invocation, false
}

func (h History) positions() []int {
	order := make([]int, len(h.Ops))
	for i := range order {
		order[i] = i
	}
	return order
}

func (h History) reordered(order []int) History {
	result := h
	if result.Ops = make([]history.Op, len(order)); h.fractions != nil {
		result.fractions = map[int]float64{}
	}
	for to, from := range order {
		result.Ops[to] = h.Ops[from]
		result.Ops[to].Index = to
		if fraction := h.fractions[from]; fraction != 0 {
			result.fractions[to] = fraction
		}
	}
	return result
}

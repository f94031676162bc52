package isolation

import (
	"math"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// Values of check.extent that are no count.
const (
	// unseen is for an append that the key's longest read lacks.
	unseen = math.MaxInt32
	// unplaced is for a step that has no place in the key's order, such as a read that contradicts it.
	unplaced = -1
)

// list is what a read returned.
type list struct {
	// appends holds the step that appended each element, or none, and ends where each element's text ends.
	appends, ends []int32
	// faulty holds the places of the first elements that no read should show, one for each anomaly.
	faulty []fault
}

type fault struct {
	place   int
	anomaly levels.Anomaly
}

// listKey is what the reads of a key have shown.
type listKey struct {
	// order holds the appends of its longest read.
	order []int32
	// linked says that the order can be trusted for edges, and complete that no read contradicts it.
	// Only then is it known that the unseen appends came after it.
	linked, complete bool
}

type listChecker struct {
	*check
	// shownBy holds, for each append, one more than the last read in which it was looked up.
	shownBy []int32
	// orders holds every listKey's order, one after another.
	orders []int32
	// These are kept only to save allocations.
	longest, stray list
	tail, caughtUp []graph.Access
}

// inferLists takes two passes, since an append of unknown outcome counts if a read of any key shows its transaction.
func (c *check) inferLists() {
	c.extent = slices.Repeat([]int32{unplaced}, len(c.steps))
	l := &listChecker{check: c, shownBy: make([]int32, len(c.steps)), orders: make([]int32, 0, len(c.steps))}
	keys := make([]listKey, len(c.keys))
	c.eachKey(func(key int32) {
		if c.indexWrites(key) {
			keys[key] = l.examine(key)
		}
	})
	c.eachKey(func(key int32) {
		if keys[key].linked {
			l.link(key, keys[key])
		}
	})
}

// isPrefix compares two lists by their canonical text.
func isPrefix(short, long history.Value) bool {
	open := len(short) - 1
	return short == "[]" || len(long) > open && long[:open] == short[:open] && (long[open] == ',' || long[open] == ']')
}

func (l *listChecker) examine(key int32) listKey {
	longest := int32(none)
	for _, id := range l.stepsOn(key) {
		if s := &l.steps[id]; s.writes {
			l.extent[id] = unseen
		} else if longest == none || len(s.value) > len(l.steps[longest].value) {
			longest = id
		}
	}
	if longest == none {
		return listKey{linked: true, complete: true}
	}
	l.lookUp(&l.longest, longest)
	start := len(l.orders)
	l.orders = append(l.orders, l.longest.appends...)
	k := listKey{order: l.orders[start:], complete: true}
	k.linked = !slices.ContainsFunc(l.longest.faulty, func(f fault) bool { return f.anomaly == levels.DuplicateElements })
	for place, write := range slices.Backward(k.order) {
		if write != none {
			l.extent[write] = int32(place) + 1
		}
	}
	for visit := range l.visits(key) {
		k.complete = l.examineVisit(visit, longest) && k.complete
	}
	l.checkLostUpdates(key)
	l.checkFinalReads(key, longest)
	if k.linked {
		l.checkAppendOrder(key, longest)
	}
	return k
}

// lookUp finds the appends behind a read's elements.
func (l *listChecker) lookUp(into *list, read int32) {
	into.appends, into.ends, into.faulty = into.appends[:0], into.ends[:0], into.faulty[:0]
	var found levels.Set
	note := func(anomaly levels.Anomaly) {
		if !found.Has(anomaly) {
			found, into.faulty = found|1<<anomaly, append(into.faulty, fault{len(into.appends), anomaly})
		}
	}
	text := string(l.steps[read].value)
	for start := 1; start < len(text)-1; {
		end := canonical.ItemEnd(text, start)
		write := l.observe(element(text[start:end]))
		switch {
		case write == none:
			note(levels.UnwrittenValue)
		case l.shownBy[write] == read+1:
			note(levels.DuplicateElements)
		case l.failed(write):
			note(levels.AbortedRead)
		case found.Has(levels.AbortedRead):
			note(levels.DirtyUpdate)
		}
		if write != none {
			l.shownBy[write] = read + 1
		}
		into.appends, into.ends, start = append(into.appends, write), append(into.ends, int32(end)), end+1
	}
}

func element(text string) history.Value {
	if text == "null" {
		return history.Null
	}
	return history.Value(text)
}

// resolve returns a list whose first so many elements are the read's, and whether that is the longest.
func (l *listChecker) resolve(read, longest int32) (in *list, length int, fits bool) {
	text := l.steps[read].value
	if !isPrefix(text, l.steps[longest].value) {
		l.lookUp(&l.stray, read)
		return &l.stray, len(l.stray.appends), false
	}
	length, _ = slices.BinarySearch(l.longest.ends, int32(len(text)))
	return &l.longest, length, true
}

// examineVisit checks one transaction's reads of a key, and reports whether all are prefixes of the longest.
func (l *listChecker) examineVisit(visit []int32, longest int32) (allFit bool) {
	allFit = true
	txn, previous, previousLength := l.txnOf(visit[0]), none, 0
	for i, read := range visit {
		if l.steps[read].writes {
			continue
		}
		in, length, fits := l.resolve(read, longest)
		appends := in.appends[:length]
		l.reportFaults(read, in, length)
		if !fits {
			allFit = false
			l.report(levels.IncompatibleOrder, func(s *story) {
				s.say("%s, and %s. Neither list starts with the other", s.readAround(min(read, longest), max(read, longest)), s.readAround(max(read, longest), min(read, longest)))
			})
		}
		if i < len(visit)-1 {
			if at := slices.IndexFunc(appends, func(write int32) bool { return write > read && l.txnOf(write) == txn }); at >= 0 {
				l.reportFutureRead(read, appends[at])
			}
		}
		// The list must be what the transaction last read, if anything, and then its own appends since.
		own := visit[previous+1 : i]
		switch {
		case length < len(own) || !slices.Equal(appends[length-len(own):], own):
			l.reportInternal(read, own[len(own)-1])
		case previous != none && (length != previousLength+len(own) || !isPrefix(l.steps[visit[previous]].value, l.steps[read].value)):
			l.reportInternal(read, visit[previous])
		}
		previous, previousLength = i, length

		for length > 0 && appends[length-1] != none && l.txnOf(appends[length-1]) == txn {
			length--
		}
		if length > 0 {
			l.source[read] = appends[length-1]
			l.checkIntermediate(read)
		}
		if fits {
			l.extent[read] = int32(length)
		}
	}
	return allFit
}

// reportFaults reports each faulty element once, for the first read that is long enough to show it.
func (l *listChecker) reportFaults(read int32, in *list, length int) {
	for ; len(in.faulty) > 0 && in.faulty[0].place < length; in.faulty = in.faulty[1:] {
		f, start := in.faulty[0], int32(0)
		if f.place > 0 {
			start = in.ends[f.place-1]
		}
		write, value := in.appends[f.place], element(string(l.steps[read].value[start+1:in.ends[f.place]]))
		switch f.anomaly {
		case levels.UnwrittenValue:
			l.reportUnwritten(read, value)
		case levels.AbortedRead:
			l.reportAbortedRead(read, write)
		case levels.DuplicateElements:
			l.report(f.anomaly, func(s *story) { s.say("%s, which has %s twice", s.read(read), s.write(write)) })
		default:
			l.report(f.anomaly, func(s *story) {
				aborted := in.appends[slices.IndexFunc(in.appends, l.failed)]
				s.say("%s, so %s built on %s, although %s failed", s.read(read), s.write(write), s.write(aborted), s.nameOf(aborted))
			})
		}
	}
}

// checkAppendOrder demands that a transaction's appends to a key stand together, in its own order.
func (l *listChecker) checkAppendOrder(key, longest int32) {
	for visit := range l.visits(key) {
		previous := int32(none)
		for _, write := range visit {
			if !l.steps[write].writes {
				continue
			}
			if previous != none && l.isCommitted(write) && l.extent[write] != unseen && l.extent[previous] != l.extent[write]-1 {
				l.report(levels.AppendOrder, func(s *story) {
					s.say("%s appended %s to %s right after %s, but %s", s.nameOf(write), objects.Show(l.steps[write].value), l.keyName(write),
						objects.Show(l.steps[previous].value), s.read(l.readShowing(write, longest)))
				})
			}
			previous = write
		}
	}
}

func (l *listChecker) checkFinalReads(key, longest int32) {
	reads := l.finalReads(key)
	if len(reads) == 0 {
		return
	}
	shown, strays := 0, map[int32]bool{}
	for _, read := range reads {
		if in, length, fits := l.resolve(read, longest); fits {
			shown = max(shown, length)
		} else {
			for _, write := range in.appends {
				strays[write] = true
			}
		}
	}
	l.checkLostWrites(key, reads, func(write int32) bool { return int(l.extent[write]) <= shown || strays[write] })
}

// link adds a key's edges. The committed appends that no read shows are its tail: later than all that was seen, in an unknown order.
func (l *listChecker) link(key int32, k listKey) {
	last := graph.Access{Txn: none}
	for _, write := range k.order {
		if l.isCommitted(write) {
			if last.Txn != none {
				l.graph.Add(last, l.access(write), graph.WW)
			}
			last = l.access(write)
		}
	}
	l.tail, l.caughtUp = l.tail[:0], l.caughtUp[:0]
	for _, id := range l.stepsOn(key) {
		this := l.access(id)
		if l.steps[id].writes {
			if k.complete && l.extent[id] == unseen && l.isCommitted(id) && this.Txn != last.Txn && (len(l.tail) == 0 || l.tail[len(l.tail)-1].Txn != this.Txn) {
				l.tail = append(l.tail, this)
			}
			continue
		}
		if l.isCommitted(l.source[id]) {
			l.graph.Add(l.access(l.source[id]), this, graph.WR)
		}
		if l.extent[id] == unplaced {
			continue
		}
		lacked := k.order[l.extent[id]:]
		if next := slices.IndexFunc(lacked, l.isCommitted); next >= 0 {
			l.graph.Add(this, l.access(lacked[next]), graph.RW)
		} else {
			l.caughtUp = append(l.caughtUp, this)
		}
	}
	l.graph.AddMissed(l.caughtUp, l.tail)
	for i := 0; i < len(l.tail) && last.Txn != none; i++ {
		l.graph.Add(last, l.tail[i], graph.WW)
	}
	if len(l.tail) > 1 {
		versions := make([]graph.Version, len(l.tail))
		for i, write := range l.tail {
			versions[i].Write = write
		}
		l.open = append(l.open, versions)
	}
}

// readShowing returns the shortest read of an append's key that holds it and agrees with the key's order, or else the fallback.
func (c *check) readShowing(write, fallback int32) int32 {
	best := fallback
	for _, id := range c.stepsOn(c.steps[write].key) {
		s := &c.steps[id]
		if s.writes || c.extent[id] == unplaced || best != none && len(s.value) >= len(c.steps[best].value) || !strings.Contains(string(s.value), c.steps[write].value.String()) {
			continue
		}
		if elements, _ := s.value.List(); len(elements) >= int(c.extent[write]) {
			best = id
		}
	}
	return best
}

package search

import (
	"math"
	"math/bits"
	"slices"
)

const (
	// exhaustive is the width of a sweep that drops nothing.
	exhaustive = math.MaxInt32
	// Below these widths a sweep cuts two more corners: it turns to timed-out
	// operations only when stuck, and compares spending by its cost alone.
	minWidthToSpendFreely = 16
	minWidthToCountStocks = 256
	// The narrowest sweep leaves a stock's last few alone. It is often stuck only for being
	// narrow, and one that it wasted may be missed so much later that going back is dear.
	minLeftToSpendNarrowly = 3
	// A narrow sweep extends so many situations for each that it may keep, and more while it has found none.
	extensionsPerWidth      = 3
	stuckExtensionsPerWidth = 48
)

// sweep carries a frontier along a timeline.
type sweep[S comparable] struct {
	timeline
	step  func(S, int32) (S, bool)
	meter *meter
	width int

	// current holds before the next completion, and next after it. Between them
	// lie the partial situations, in which the completing operation is still to come.
	current, partial, next frontier[S]
	// hideable marks the operations in flight that are legal anywhere, and so can hide before an overwrite.
	hideable []uint64
	// triedAt holds, for each class, the last extension that tried it.
	triedAt   []int64
	extension int64
	scratch   []flags
	ranking   []int64

	spentNoMore func(a, b *spending) bool
}

func newSweep[S comparable](ops []Op, states []S, step func(S, int32) (S, bool), m *meter) *sweep[S] {
	s := &sweep[S]{timeline: newTimeline(ops), step: step, meter: m, width: exhaustive}
	s.current.words, s.partial.words, s.next.words = s.words, s.words, s.words
	s.hideable, s.triedAt, s.scratch = make([]uint64, s.words), make([]int64, s.classes), make([]flags, s.words)
	nothing := &spending{}
	for _, state := range states {
		s.current.push(situation[S]{state: state, spent: nothing}, s.scratch)
	}
	s.spentNoMore = func(a, b *spending) bool {
		if s.width < minWidthToCountStocks {
			return a.cost <= b.cost
		}
		s.meter.used += int64(len(a.counts))
		return a.within(b, s.expired)
	}
	return s
}

// advance passes the next completion. It reports false if no situation survives it, or the meter runs out.
func (s *sweep[S]) advance() bool {
	for {
		p, ok := s.invokeNext()
		if !ok {
			break
		}
		s.admit(p)
	}
	if s.width < minWidthToSpendFreely {
		s.settle(false)
	}
	if s.width >= minWidthToSpendFreely || (len(s.next.items) == 0 && len(s.open) > 0) {
		s.closeExpired()
		s.settle(true)
	}
	if len(s.next.items) == 0 || s.meter.exhausted() {
		return false
	}
	s.keepBest(&s.current, &s.next, s.width)
	s.completeNext()
	return true
}

// admit adds an operation that was just invoked to every situation.
func (s *sweep[S]) admit(p pending) {
	s.markHideable(p)
	for i := range s.current.items {
		f := &s.current.flagsOf(i)[p.word]
		if p.Kind != Read {
			f.usable |= p.bit
		}
		if !p.optional && !s.passesUnnoticed(s.current.items[i].state, p.ID) {
			f.owed |= p.bit
		}
	}
	s.meter.used += int64(len(s.current.items))
}

func (s *sweep[S]) markHideable(p pending) {
	if s.hideable[p.word] &^= p.bit; p.Kind >= Total {
		s.hideable[p.word] |= p.bit
	}
}

func (s *sweep[S]) passesUnnoticed(state S, id int32) bool {
	after, legal := s.step(state, id)
	return legal && after == state
}

// settle fills next with the situations in which the completing operation is done.
func (s *sweep[S]) settle(spend bool) {
	due := s.inFlight[0].slot
	s.next.reset()
	s.partial.reset()
	for i, item := range s.current.items {
		copy(s.scratch, s.current.flagsOf(i))
		s.file(item, s.scratch[due.word].owed&due.bit == 0)
	}
	for i, extended := 0, 0; i < len(s.partial.items) && !s.meter.exhausted(); i++ {
		if extended/stuckExtensionsPerWidth >= s.width || (extended/extensionsPerWidth >= s.width && len(s.next.items) > 0) {
			return
		}
		if !s.partial.items[i].beaten {
			s.extend(i, spend)
			extended++
		}
	}
}

// file puts the situation whose flags are in scratch where it belongs.
func (s *sweep[S]) file(item situation[S], done bool) {
	due := s.inFlight[0].slot
	f := &s.scratch[due.word]
	if (f.owed|f.usable)&due.bit != 0 {
		s.meter.used += int64(1 + s.partial.add(item, s.scratch, s.spentNoMore))
	}
	if done {
		f.usable &^= due.bit
		item.bare = false
		s.meter.used += int64(1 + s.next.add(item, s.scratch, s.spentNoMore))
	}
}

// extend tries each update as the next step of a partial situation. Of equal
// updates it tries only the one that completes first, as the others keep longer.
func (s *sweep[S]) extend(i int, spend bool) {
	item, from := s.partial.items[i], s.partial.flagsOf(i)
	s.extension++
	for k := range s.inFlight {
		p := &s.inFlight[k]
		if from[p.word].usable&p.bit == 0 {
			continue
		}
		if state, ok := s.try(item, &p.Op); ok {
			owed := from[p.word].owed&p.bit != 0
			// One that is not owed cannot stand in for one that is, unless it lets that one hide.
			if owed || p.Kind == Overwrite {
				s.triedAt[p.Class] = s.extension
			}
			copy(s.scratch, from)
			s.scratch[p.word].owed &^= p.bit
			s.scratch[p.word].usable &^= p.bit
			s.arrive(situation[S]{state: state, spent: item.spent, bare: !owed || p.Kind >= Total}, p.Kind, k == 0)
		}
	}
	if spend {
		s.extendFromStocks(item, from)
	}
}

func (s *sweep[S]) extendFromStocks(item situation[S], from []flags) {
	for _, number := range s.open {
		stock := &s.stocks[number]
		op := &stock.ops[0]
		state, ok := s.try(item, op)
		if !ok {
			continue
		}
		spent := item.spent
		if !op.reusable {
			left := stock.invoked - spent.of(number)
			if left <= 0 || (left < minLeftToSpendNarrowly && s.width < minWidthToSpendFreely) {
				continue
			}
			spent = spent.plus(number, price(op.Kind, left), s.expired)
			s.meter.used += int64(len(spent.counts))
		}
		copy(s.scratch, from)
		s.arrive(situation[S]{state: state, spent: spent, bare: true}, op.Kind, false)
	}
}

// price makes a narrow sweep save the timed-out operations that are scarce, or that fit anywhere.
func price(kind Kind, left int32) int64 {
	if kind == Overwrite {
		return int64(3 + 6/left)
	}
	return int64(2 + 2/left)
}

// try returns the state after an update, unless the update is illegal or pointless.
func (s *sweep[S]) try(item situation[S], op *Op) (S, bool) {
	if s.triedAt[op.Class] == s.extension || (item.bare && op.Kind == Overwrite) {
		return item.state, false
	}
	s.meter.used++
	state, legal := s.step(item.state, op.ID)
	return state, legal && (state != item.state || op.Kind == Overwrite)
}

// arrive files the situation after an update, once every operation that can
// pass unnoticed there has done so. Done says that the update was the completing one.
func (s *sweep[S]) arrive(item situation[S], kind Kind, done bool) {
	if kind == Overwrite {
		for w, hideable := range s.hideable {
			s.scratch[w].owed &^= hideable
		}
	}
	for k := range s.inFlight {
		p := &s.inFlight[k]
		if f := &s.scratch[p.word]; f.owed&p.bit != 0 && s.passesUnnoticed(item.state, p.ID) {
			f.owed &^= p.bit
			item.bare = item.bare && p.Kind >= Total
			done = done || k == 0
		}
	}
	s.meter.used += int64(len(s.inFlight))
	s.file(item, done)
}

// keepBest copies the most promising situations of a frontier to another.
func (s *sweep[S]) keepBest(to, from *frontier[S], width int) {
	s.ranking = s.ranking[:0]
	for i, item := range from.items {
		if !item.beaten {
			s.ranking = append(s.ranking, int64(i))
		}
	}
	if len(s.ranking) > width {
		base := from.items[0].spent.cost
		for n, i := range s.ranking {
			s.ranking[n] |= (8*(from.items[i].spent.cost-base) + s.burden(from.flagsOf(int(i)))) << 32
		}
		slices.Sort(s.ranking)
		s.ranking = s.ranking[:width]
	}
	to.reset()
	for _, key := range s.ranking {
		i := int(int32(key))
		to.push(from.items[i], from.flagsOf(i))
	}
}

// burden guesses how hard it will be to go on from a situation.
func (s *sweep[S]) burden(all []flags) (sum int64) {
	for w, f := range all {
		hard := f.owed &^ s.hideable[w]
		sum += int64(bits.OnesCount64(f.owed) + 2*bits.OnesCount64(hard) + 2*bits.OnesCount64(hard&f.usable) - 2*bits.OnesCount64(f.usable))
	}
	return sum
}

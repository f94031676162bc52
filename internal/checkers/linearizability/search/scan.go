package search

import (
	"math"
	"math/bits"
	"slices"
)

// A narrow scan need not be complete, so it takes shortcuts. These tune them, and cannot change a verdict.
const (
	// exhaustive is the width of a scan that drops nothing.
	exhaustive = math.MaxInt32
	// Below this width, a scan uses a timed-out operation only if it is stuck without one.
	minWidthToUsePoolsFreely = 16
	// Below this width, it compares the use of pools by total cost, and not pool by pool.
	minWidthToCountPools = 256
	// The narrowest scan uses a pool only while it holds this many. Such a scan is often
	// stuck merely because it dropped the right configuration. If it used up a pool to get
	// past, it might lack that operation much later, and have to go a long way back.
	poolReserve = 3
	// At each completion, a scan extends at most extensionsPerWidth times its width of
	// configurations. While none has got past the completion, the larger limit applies.
	extensionsPerWidth      = 3
	stuckExtensionsPerWidth = 48
)

// scan carries a frontier along a timeline, one completion at a time.
type scan[S comparable] struct {
	timeline
	step  func(S, int32) (S, bool)
	meter *meter
	width int

	// current is the frontier before the next completion, and next the one after it. On
	// the way lie the partial configurations, in which the completing operation may still take effect.
	current, partial, next frontier[S]
	// hideable marks the operations in flight that are legal in every state. Such a
	// one can take effect just before an overwrite, which hides what it did.
	hideable []uint64
	// extension numbers the calls of extend, and triedAt holds, for each class, the last call that tried it.
	triedAt   []int64
	extension int64
	scratch   []flags
	ranking   []int64

	usedNoMore func(a, b *poolUse) bool
}

func newScan[S comparable](ops []Op, states []S, step func(S, int32) (S, bool), m *meter) *scan[S] {
	s := &scan[S]{timeline: newTimeline(ops), step: step, meter: m, width: exhaustive}
	s.current.words, s.partial.words, s.next.words = s.words, s.words, s.words
	s.hideable, s.triedAt, s.scratch = make([]uint64, s.words), make([]int64, s.classes), make([]flags, s.words)
	nothing := &poolUse{}
	for _, state := range states {
		s.current.push(configuration[S]{state: state, used: nothing}, s.scratch)
	}
	s.usedNoMore = func(a, b *poolUse) bool {
		if s.width < minWidthToCountPools {
			return a.cost <= b.cost
		}
		s.meter.used += int64(len(a.counts))
		return a.within(b, s.expired)
	}
	return s
}

// advance passes the next completion. It reports false if no configuration survives it, or the meter runs out.
func (s *scan[S]) advance() bool {
	for {
		p, ok := s.invokeNext()
		if !ok {
			break
		}
		s.admit(p)
	}
	if s.width < minWidthToUsePoolsFreely {
		s.passCompletion(false)
	}
	if s.width >= minWidthToUsePoolsFreely || (len(s.next.items) == 0 && len(s.open) > 0) {
		s.closeExpired()
		s.passCompletion(true)
	}
	if len(s.next.items) == 0 || s.meter.exhausted() {
		return false
	}
	s.keepBest(&s.current, &s.next, s.width)
	s.completeNext()
	return true
}

// admit adds an operation that was just invoked to every configuration.
func (s *scan[S]) admit(p pending) {
	s.markHideable(p)
	for i := range s.current.items {
		f := &s.current.flagsOf(i)[p.word]
		if p.Kind != Read {
			f.available |= p.bit
		}
		if !p.optional && !s.passesUnnoticed(s.current.items[i].state, p.ID) {
			f.owed |= p.bit
		}
	}
	s.meter.used += int64(len(s.current.items))
}

func (s *scan[S]) markHideable(p pending) {
	if s.hideable[p.word] &^= p.bit; p.Kind >= Total {
		s.hideable[p.word] |= p.bit
	}
}

// passesUnnoticed reports whether an operation is legal in a state and leaves it as it is.
// Taking it at once rules out no order, so the search need not branch on it.
func (s *scan[S]) passesUnnoticed(state S, id int32) bool {
	after, legal := s.step(state, id)
	return legal && after == state
}

// passCompletion fills next with the configurations in which the completing operation has
// taken effect. It searches breadth first, through the updates that may come before it.
func (s *scan[S]) passCompletion(usePools bool) {
	due := s.inFlight[0].slot
	s.next.reset()
	s.partial.reset()
	for i, item := range s.current.items {
		copy(s.scratch, s.current.flagsOf(i))
		s.record(item, s.scratch[due.word].owed&due.bit == 0)
	}
	for i, extended := 0, 0; i < len(s.partial.items) && !s.meter.exhausted(); i++ {
		if extended/stuckExtensionsPerWidth >= s.width || (extended/extensionsPerWidth >= s.width && len(s.next.items) > 0) {
			return
		}
		if !s.partial.items[i].dominated {
			s.extend(i, usePools)
			extended++
		}
	}
}

// record takes a configuration whose flags are in scratch. It goes to next if the
// completing operation is done, and to partial if that may still take effect; it can be both.
func (s *scan[S]) record(item configuration[S], done bool) {
	due := s.inFlight[0].slot
	f := &s.scratch[due.word]
	if (f.owed|f.available)&due.bit != 0 {
		s.meter.used += int64(1 + s.partial.add(item, s.scratch, s.usedNoMore))
	}
	if done {
		f.available &^= due.bit
		item.unobserved = false
		s.meter.used += int64(1 + s.next.add(item, s.scratch, s.usedNoMore))
	}
}

// extend tries each update as the next step of a partial configuration. Of equal updates
// it tries only the one that completes first, since that leaves the most choice for later.
func (s *scan[S]) extend(i int, usePools bool) {
	item, from := s.partial.items[i], s.partial.flagsOf(i)
	s.extension++
	for k := range s.inFlight {
		p := &s.inFlight[k]
		if from[p.word].available&p.bit == 0 {
			continue
		}
		if state, ok := s.try(item, &p.Op); ok {
			owed := from[p.word].owed&p.bit != 0
			// An equal update that is owed must still get its try after one that is not. After
			// an overwrite it need not, since it can count as hidden by that overwrite.
			if owed || p.Kind == Overwrite {
				s.triedAt[p.Class] = s.extension
			}
			copy(s.scratch, from)
			s.scratch[p.word].owed &^= p.bit
			s.scratch[p.word].available &^= p.bit
			s.afterUpdate(configuration[S]{state: state, used: item.used, unobserved: !owed || p.Kind >= Total}, p.Kind, k == 0)
		}
	}
	if usePools {
		s.extendFromPools(item, from)
	}
}

// extendFromPools tries one timed-out operation from each pool as the next step.
func (s *scan[S]) extendFromPools(item configuration[S], from []flags) {
	for _, number := range s.open {
		pool := &s.pools[number]
		op := &pool.ops[0]
		state, ok := s.try(item, op)
		if !ok {
			continue
		}
		used := item.used
		if !op.reusable {
			left := pool.invoked - used.of(number)
			if left <= 0 || (left < poolReserve && s.width < minWidthToUsePoolsFreely) {
				continue
			}
			used = used.plus(number, useCost(op.Kind, left), s.expired)
			s.meter.used += int64(len(used.counts))
		}
		copy(s.scratch, from)
		s.afterUpdate(configuration[S]{state: state, used: used, unobserved: true}, op.Kind, false)
	}
}

// useCost is higher for the timed-out operations that are scarce, and for overwrites, which
// fit anywhere. A narrow scan prefers cheap configurations, and so keeps those for later.
func useCost(kind Kind, left int32) int64 {
	if kind == Overwrite {
		return int64(3 + 6/left)
	}
	return int64(2 + 2/left)
}

// try returns the state after an update, unless the update is illegal or pointless.
func (s *scan[S]) try(item configuration[S], op *Op) (S, bool) {
	if s.triedAt[op.Class] == s.extension || (item.unobserved && op.Kind == Overwrite) {
		return item.state, false
	}
	s.meter.used++
	state, legal := s.step(item.state, op.ID)
	return state, legal && (state != item.state || op.Kind == Overwrite)
}

// afterUpdate records the configuration that an update leads to. First it counts as done
// all that the update hides, and all that passes unnoticed in the new state. Done
// says that the update was the completing operation itself.
func (s *scan[S]) afterUpdate(item configuration[S], kind Kind, done bool) {
	if kind == Overwrite {
		for w, hideable := range s.hideable {
			s.scratch[w].owed &^= hideable
		}
	}
	for k := range s.inFlight {
		p := &s.inFlight[k]
		if f := &s.scratch[p.word]; f.owed&p.bit != 0 && s.passesUnnoticed(item.state, p.ID) {
			f.owed &^= p.bit
			item.unobserved = item.unobserved && p.Kind >= Total
			done = done || k == 0
		}
	}
	s.meter.used += int64(len(s.inFlight))
	s.record(item, done)
}

// keepBest copies the most promising configurations of a frontier to another.
func (s *scan[S]) keepBest(to, from *frontier[S], width int) {
	s.ranking = s.ranking[:0]
	for i, item := range from.items {
		if !item.dominated {
			s.ranking = append(s.ranking, int64(i))
		}
	}
	if len(s.ranking) > width {
		base := from.items[0].used.cost
		for n, i := range s.ranking {
			s.ranking[n] |= (8*(from.items[i].used.cost-base) + s.difficulty(from.flagsOf(int(i)))) << 32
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

// difficulty guesses how hard it will be to go on from a configuration. Owed operations make
// it harder, above all those that are legal only in some states, and available updates make it easier.
func (s *scan[S]) difficulty(all []flags) (sum int64) {
	for w, f := range all {
		hard := f.owed &^ s.hideable[w]
		sum += int64(bits.OnesCount64(f.owed) + 2*bits.OnesCount64(hard) + 2*bits.OnesCount64(hard&f.available) - 2*bits.OnesCount64(f.available))
	}
	return sum
}

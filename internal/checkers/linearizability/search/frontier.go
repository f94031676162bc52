package search

import "slices"

// flags holds two bits for each of 64 operations in flight.
type flags struct {
	// owed marks the operations that have yet to take effect.
	owed uint64
	// available marks the updates that may still take effect. An update can be
	// available and yet not owed: there was a moment when it would have changed nothing
	// visible, so it may count as done then, or be used later if that helps more.
	available uint64
}

// slot is the place of an operation's bits.
type slot struct {
	word int32
	bit  uint64
}

// configuration is a state of the object and the progress of the operations in
// flight. That progress is its flags, which its frontier stores in one block for speed.
type configuration[S comparable] struct {
	state S
	// used counts the timed-out operations that have taken effect.
	used *poolUse
	// sameState links the configurations of one state: it is the position of the previous one, or -1.
	sameState int32
	// unobserved says that nothing needed the last update's result. An overwrite is
	// then pointless as the next step, because it could have been the step before.
	unobserved bool
	// dominated says that a configuration which can do all that this one can has been added since.
	dominated bool
}

// frontier is a set of configurations. One dominates another of the same state if it owes
// no more, has no less available, and has used no more of the pools; the other is then dropped.
type frontier[S comparable] struct {
	items []configuration[S]
	flags []flags
	words int
	// lastOf finds the configurations with a state. It is in use only above maxUnindexed items.
	lastOf map[S]int32
}

const maxUnindexed = 24

func (f *frontier[S]) flagsOf(i int) []flags { return f.flags[i*f.words : (i+1)*f.words] }

func (f *frontier[S]) reset() {
	if len(f.lastOf) > 16*maxUnindexed {
		f.lastOf = nil // clearing costs as much as the map ever held
	}
	clear(f.lastOf)
	f.items, f.flags = f.items[:0], f.flags[:0]
}

// push appends a configuration without comparing it. It is for a frontier that add is not used on.
func (f *frontier[S]) push(s configuration[S], bits []flags) {
	f.items, f.flags = append(f.items, s), append(f.flags, bits...)
}

func (f *frontier[S]) lastWith(state S) int32 {
	if len(f.items) > maxUnindexed {
		if i, ok := f.lastOf[state]; ok {
			return i
		}
		return -1
	}
	i := len(f.items) - 1
	for i >= 0 && f.items[i].state != state {
		i--
	}
	return int32(i)
}

// add adds a configuration unless it is dominated, and marks those that it
// dominates. It returns how many comparisons that took.
func (f *frontier[S]) add(s configuration[S], bits []flags, usedNoMore func(a, b *poolUse) bool) (work int) {
	s.sameState = f.lastWith(s.state)
	for link := &s.sameState; *link >= 0; work++ {
		other := &f.items[*link]
		var otherWorse, otherBetter uint64
		for w, theirs := range f.flagsOf(int(*link)) {
			otherWorse |= theirs.owed&^bits[w].owed | bits[w].available&^theirs.available
			otherBetter |= bits[w].owed&^theirs.owed | theirs.available&^bits[w].available
		}
		if otherWorse == 0 && !other.dominated && (other.used == s.used || usedNoMore(other.used, s.used)) {
			return work
		}
		if otherBetter == 0 && (other.used == s.used || usedNoMore(s.used, other.used)) {
			other.dominated = true
		}
		if other.dominated {
			*link = other.sameState
		} else {
			link = &other.sameState
		}
	}
	f.push(s, bits)
	switch n := len(f.items); {
	case n == maxUnindexed+1:
		if f.lastOf == nil {
			f.lastOf = map[S]int32{}
		}
		for i, item := range f.items {
			f.lastOf[item.state] = int32(i)
		}
	case n > maxUnindexed:
		f.lastOf[s.state] = int32(n - 1)
	}
	return work
}

// poolUse counts how many operations of each pool a configuration has let take effect.
// It is never changed, so configurations can share one.
type poolUse struct {
	// cost ranks configurations. It is the sum of useCost over every operation used so far.
	cost   int64
	counts []count // by ascending pool
}

type count struct{ pool, n int32 }

func (s *poolUse) find(pool int32) (int, bool) {
	return slices.BinarySearchFunc(s.counts, pool, func(c count, pool int32) int { return int(c.pool - pool) })
}

func (s *poolUse) of(pool int32) int32 {
	if i, ok := s.find(pool); ok {
		return s.counts[i].n
	}
	return 0
}

// plus returns the counts with one more from a pool, and without the pools that have expired.
func (s *poolUse) plus(pool int32, cost int64, expired func(count) bool) *poolUse {
	more := &poolUse{cost: s.cost + cost, counts: append(make([]count, 0, len(s.counts)+1), s.counts...)}
	if i, ok := s.find(pool); ok {
		more.counts[i].n++
	} else {
		more.counts = slices.Insert(more.counts, i, count{pool, 1})
	}
	more.counts = slices.DeleteFunc(more.counts, expired)
	return more
}

// within reports whether s has used no more than other of every pool that has not expired.
func (s *poolUse) within(other *poolUse, expired func(count) bool) bool {
	theirs := other.counts
	for _, c := range s.counts {
		for len(theirs) > 0 && theirs[0].pool < c.pool {
			theirs = theirs[1:]
		}
		if (len(theirs) == 0 || theirs[0].pool != c.pool || theirs[0].n < c.n) && !expired(c) {
			return false
		}
	}
	return true
}

package search

import "slices"

// flags holds two bits for each of 64 operations in flight.
type flags struct {
	// owed marks the operations that have yet to take effect.
	owed uint64
	// usable marks the updates that may still take effect. One that is usable
	// but not owed could have passed unnoticed, and we decide later whether it did.
	usable uint64
}

// slot is the place of an operation's bits.
type slot struct {
	word int32
	bit  uint64
}

// situation is one way in which things can stand. Its flags are kept apart, in its frontier.
type situation[S comparable] struct {
	state S
	spent *spending
	// sameState is the situation before this one with the same state, or -1.
	sameState int32
	// bare says that the last step achieved nothing that an overwrite would not achieve as well.
	bare bool
	// beaten says that a better situation has been added since.
	beaten bool
}

// frontier is a set of situations, none of which is plainly worse than another.
type frontier[S comparable] struct {
	items []situation[S]
	flags []flags
	words int
	// lastOf finds the situations with a state. It is in use only above maxUnindexed items.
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

// push adds a situation without comparing it. No add may follow.
func (f *frontier[S]) push(s situation[S], bits []flags) {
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

// add adds a situation unless one as good is there, and marks those that it
// beats. It returns how many comparisons that took.
func (f *frontier[S]) add(s situation[S], bits []flags, spentNoMore func(a, b *spending) bool) (work int) {
	s.sameState = f.lastWith(s.state)
	for link := &s.sameState; *link >= 0; work++ {
		other := &f.items[*link]
		var otherWorse, otherBetter uint64
		for w, theirs := range f.flagsOf(int(*link)) {
			otherWorse |= theirs.owed&^bits[w].owed | bits[w].usable&^theirs.usable
			otherBetter |= bits[w].owed&^theirs.owed | theirs.usable&^bits[w].usable
		}
		if otherWorse == 0 && !other.beaten && (other.spent == s.spent || spentNoMore(other.spent, s.spent)) {
			return work
		}
		if otherBetter == 0 && (other.spent == s.spent || spentNoMore(s.spent, other.spent)) {
			other.beaten = true
		}
		if other.beaten {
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

// spending counts the timed-out operations that a situation has let take effect.
// Equal ones are interchangeable, so counts do where subsets would explode. It is never changed.
type spending struct {
	// cost ranks situations; it is the weighted number of operations ever spent.
	cost   int64
	counts []count // by ascending stock
}

type count struct{ stock, n int32 }

func (s *spending) find(stock int32) (int, bool) {
	return slices.BinarySearchFunc(s.counts, stock, func(c count, stock int32) int { return int(c.stock - stock) })
}

func (s *spending) of(stock int32) int32 {
	if i, ok := s.find(stock); ok {
		return s.counts[i].n
	}
	return 0
}

// plus returns the spending with one more from a stock, and without the stocks that no longer matter.
func (s *spending) plus(stock int32, cost int64, expired func(count) bool) *spending {
	more := &spending{cost: s.cost + cost, counts: append(make([]count, 0, len(s.counts)+1), s.counts...)}
	if i, ok := s.find(stock); ok {
		more.counts[i].n++
	} else {
		more.counts = slices.Insert(more.counts, i, count{stock, 1})
	}
	more.counts = slices.DeleteFunc(more.counts, expired)
	return more
}

// within reports whether s has spent no more than other from any stock that still matters.
func (s *spending) within(other *spending, expired func(count) bool) bool {
	theirs := other.counts
	for _, c := range s.counts {
		for len(theirs) > 0 && theirs[0].stock < c.stock {
			theirs = theirs[1:]
		}
		if (len(theirs) == 0 || theirs[0].stock != c.stock || theirs[0].n < c.n) && !expired(c) {
			return false
		}
	}
	return true
}

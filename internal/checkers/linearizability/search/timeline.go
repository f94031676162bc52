package search

import "slices"

// pending is an operation in flight.
type pending struct {
	Op
	slot
}

// pool holds equal operations that timed out, in order of invocation. It expires at the
// position until, after which nothing could see their effect.
type pool struct {
	ops   []Op
	until int32
	// invoked is how many of them have begun.
	invoked int32
}

// timeline walks a history from completion to completion.
type timeline struct {
	ops []Op
	// completions holds the positions in ops of those that complete, in that order.
	completions []int32
	// places holds each operation's slot or, if it timed out, its pool.
	places  []int32
	pools   []pool
	words   int
	classes int

	cursor
	// open holds the pools that have an invoked operation and have not expired.
	open []int32
}

// cursor is a point of a timeline.
type cursor struct {
	invoked, completed int
	// inFlight is in order of completion.
	inFlight []pending
}

func newTimeline(ops []Op) timeline {
	t := timeline{ops: ops, places: make([]int32, len(ops))}
	ends := make([]int64, 0, len(ops))
	poolOf := Classes[int32]{}
	for i, op := range ops {
		t.classes = max(t.classes, int(op.Class)+1)
		if op.End != Never {
			ends = append(ends, int64(op.End)<<32|int64(i))
			continue
		}
		if t.places[i] = poolOf.Of(op.Class); len(poolOf) > len(t.pools) {
			t.pools = append(t.pools, pool{})
		}
		s := &t.pools[t.places[i]]
		s.ops, s.until = append(s.ops, op), max(s.until, op.Until)
	}
	slices.Sort(ends)
	t.completions = make([]int32, len(ends))
	for i, end := range ends {
		t.completions[i] = int32(end)
	}
	t.assignSlots()
	return t
}

// assignSlots gives each operation a bit in the flags, which is free again once it has completed.
func (t *timeline) assignSlots() {
	var free []int32
	slots, invoked := int32(0), 0
	for _, completing := range t.completions {
		for ; invoked < len(t.ops) && t.ops[invoked].Start < t.ops[completing].End; invoked++ {
			switch {
			case t.ops[invoked].End == Never:
			case len(free) > 0:
				t.places[invoked], free = free[len(free)-1], free[:len(free)-1]
			default:
				t.places[invoked], slots = slots, slots+1
			}
		}
		free = append(free, t.places[completing])
	}
	t.words = int(slots+63) / 64
}

// now returns the position of the next completion.
func (t *timeline) now() int32 { return t.ops[t.completions[t.completed]].End }

// invokeNext starts the next operation that begins before the next completion
// and has a completion itself. Those that time out go to their pools on the way.
func (t *timeline) invokeNext() (pending, bool) {
	for now := t.now(); t.invoked < len(t.ops) && t.ops[t.invoked].Start < now; {
		op, place := t.ops[t.invoked], t.places[t.invoked]
		t.invoked++
		if op.End == Never {
			if t.pools[place].invoked++; t.pools[place].invoked == 1 {
				t.open = append(t.open, place)
			}
			continue
		}
		p := pending{op, slot{place / 64, 1 << (place % 64)}}
		at := len(t.inFlight)
		for at > 0 && t.inFlight[at-1].End > op.End {
			at--
		}
		t.inFlight = slices.Insert(t.inFlight, at, p)
		return p, true
	}
	return pending{}, false
}

func (t *timeline) completeNext() {
	t.inFlight = slices.Delete(t.inFlight, 0, 1)
	t.completed++
}

func (t *timeline) expired(c count) bool { return t.pools[c.pool].until < t.now() }

func (t *timeline) closeExpired() {
	t.open = slices.DeleteFunc(t.open, func(pool int32) bool { return t.expired(count{pool: pool}) })
}

func (c cursor) clone() cursor {
	c.inFlight = slices.Clone(c.inFlight)
	return c
}

// rewind goes back to an earlier point.
func (t *timeline) rewind(to cursor) {
	for i := to.invoked; i < t.invoked; i++ {
		if t.ops[i].End == Never {
			t.pools[t.places[i]].invoked--
		}
	}
	t.cursor, t.open = to.clone(), t.open[:0]
	for i, s := range t.pools {
		if s.invoked > 0 {
			t.open = append(t.open, int32(i))
		}
	}
}

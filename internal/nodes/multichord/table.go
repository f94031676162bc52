package multichord

import (
	"math"
	"slices"
	"time"
)

const forever time.Duration = math.MaxInt64

// table is a node's local ring: itself and its fingers, by ascending id. Nearly
// all of a run goes into merge, which is why each field has a slice of its own.
type table struct {
	ids     []uint64
	expires []time.Duration
	names   []string
	// self is the place of the node's own entry, which never expires.
	self int
	// soonest is no later than the first expiry.
	soonest time.Duration
	// neighbours caches the peers of the node's own block.
	neighbours []peer
}

// arc is a run of consecutive places in a table. It may wrap around.
type arc struct{ first, length int }

func newTable(me peer) table {
	return table{ids: []uint64{me.ID}, expires: []time.Duration{forever}, names: []string{me.Name}, soonest: forever}
}

// place returns the place of the arc's nth entry.
func (t *table) place(a arc, n int) int {
	if i := a.first + n; i < len(t.ids) {
		return i
	}
	return a.first + n - len(t.ids)
}

func (t *table) holdsSelf(a arc) bool { return (t.self-a.first+len(t.ids))%len(t.ids) < a.length }

// predecessors returns the k nearest proper predecessors of x, or all there are.
func (t *table) predecessors(x uint64, k int) arc {
	i, found := slices.BinarySearch(t.ids, x)
	others := len(t.ids)
	if found {
		others--
	}
	k = min(k, others)
	return arc{(i - k + len(t.ids)) % len(t.ids), k}
}

// block returns x, if it is there, with k predecessors and k successors.
func (t *table) block(x uint64, k int) arc {
	i, found := slices.BinarySearch(t.ids, x)
	length := 2 * k
	if found {
		length++
	}
	if length >= len(t.ids) {
		return arc{0, len(t.ids)}
	}
	return arc{(i - k + len(t.ids)) % len(t.ids), length}
}

func (t *table) peers(a arc) []peer {
	peers := make([]peer, a.length)
	for n := range peers {
		i := t.place(a, n)
		peers[n] = peer{t.ids[i], t.names[i]}
	}
	return peers
}

// expiries returns the arc's expiry times, none of them later than limit.
func (t *table) expiries(a arc, limit time.Duration) []time.Duration {
	times := make([]time.Duration, a.length)
	copy(times[copy(times, t.expires[a.first:]):], t.expires)
	for n, at := range times {
		times[n] = min(at, limit)
	}
	return times
}

// ownBlock returns the node's own block. The radius must be the same at each call.
func (t *table) ownBlock(radius int, limit time.Duration) fingers {
	a := t.block(t.ids[t.self], radius)
	if t.neighbours == nil {
		t.neighbours = t.peers(a)
	}
	return fingers{t.neighbours, t.expiries(a, limit)}
}

// merge is the paper's update, for those fingers that have not expired.
func (t *table) merge(f fingers, now time.Duration) {
	next := 0
	for n, expires := range f.Expires {
		// Neighbours in a message are mostly neighbours here too, which saves the search.
		if id := f.Peers[n].ID; next >= len(t.ids) || t.ids[next] != id {
			if expires <= now {
				continue
			}
			var found bool
			if next, found = slices.BinarySearch(t.ids, id); !found {
				t.insert(next, f.Peers[n], expires)
			}
		}
		t.expires[next] = max(t.expires[next], expires)
		next++
	}
}

func (t *table) insert(i int, p peer, expires time.Duration) {
	t.ids = slices.Insert(t.ids, i, p.ID)
	t.expires = slices.Insert(t.expires, i, expires)
	t.names = slices.Insert(t.names, i, p.Name)
	if i <= t.self {
		t.self++
	}
	t.soonest, t.neighbours = min(t.soonest, expires), nil
}

// collect removes the fingers that have expired.
func (t *table) collect(now time.Duration) {
	if now < t.soonest {
		return
	}
	kept, self := 0, t.self
	t.soonest = forever
	for i, expires := range t.expires {
		if expires <= now {
			t.neighbours = nil
			continue
		}
		if i == self {
			t.self = kept
		}
		if kept != i {
			t.ids[kept], t.expires[kept], t.names[kept] = t.ids[i], expires, t.names[i]
		}
		t.soonest = min(t.soonest, expires)
		kept++
	}
	t.ids, t.expires, t.names = t.ids[:kept], t.expires[:kept], t.names[:kept]
}

package multichord

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const smallRing = 32

// nearest walks from x, a step at a time, until it has met k ids other than x.
func nearest(ring map[uint64]time.Duration, x, step uint64, k int) (ids []uint64) {
	for id := (x + step) % smallRing; id != x && len(ids) < k; id = (id + step) % smallRing {
		if _, has := ring[id]; has {
			ids = append(ids, id)
		}
	}
	return ids
}

func TestTableAgreesWithThePapersSets(t *testing.T) {
	const radius = 3
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 1))
		named := func(id uint64) peer { return peer{id, fmt.Sprint("n", id)} }
		me := rng.Uint64N(smallRing)
		fast, naive := newTable(named(me)), map[uint64]time.Duration{me: forever}
		expect := func(what string, got fingers, want []uint64) {
			t.Helper()
			same := len(got.Peers) == len(slices.Compact(slices.Sorted(slices.Values(want))))
			for i, p := range got.Peers {
				same = same && slices.Contains(want, p.ID) && p == named(p.ID) && got.Expires[i] == naive[p.ID]
			}
			if !same {
				t.Fatalf("seed %d: %s is %v, want %v of %v", seed, what, got, want, naive)
			}
		}
		along := func(a arc) fingers { return fingers{fast.peers(a), fast.expiries(a, forever)} }
		blockOf := func(x uint64, k int) []uint64 {
			ids := append(nearest(naive, x, 1, k), nearest(naive, x, smallRing-1, k)...)
			if _, has := naive[x]; has {
				ids = append(ids, x)
			}
			return ids
		}
		for now := range time.Duration(100) {
			var news fingers
			for id, left := rng.Uint64N(smallRing), rng.IntN(5); left > 0; id, left = (id+1+rng.Uint64N(3))%smallRing, left-1 {
				expires := now - 2 + time.Duration(rng.Uint64N(4+seed%30))
				news.Peers, news.Expires = append(news.Peers, named(id)), append(news.Expires, expires)
				naive[id] = max(naive[id], expires)
			}
			fast.collect(now)
			fast.merge(news, now)
			maps.DeleteFunc(naive, func(_ uint64, expires time.Duration) bool { return expires <= now })

			x, k := rng.Uint64N(smallRing), 1+rng.IntN(4)
			best := nearest(naive, x, smallRing-1, k)
			expect("ppredset", along(fast.predecessors(x, k)), best)
			expect("block", along(fast.block(x, k)), blockOf(x, k))
			expect("the own block", fast.ownBlock(radius, forever), blockOf(me, radius))
			if got := fast.holdsSelf(fast.predecessors(x, k)); got != slices.Contains(best, me) {
				t.Fatalf("seed %d: holdsSelf is %v for %d among %v", seed, got, me, best)
			}
		}
	}
}

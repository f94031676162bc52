package lookup

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/google/btree"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/model"
)

// change is the acknowledgement of a member's join, or its crash.
type change struct {
	member *member
	crash  bool
	at     time.Duration
	index  int
}

func changesOf(members []*member) []change {
	var changes []change
	for _, m := range members {
		if m.acked != never {
			changes = append(changes, change{m, false, m.acked, m.join.Complete.Index})
		}
		if m.crashLine != nil {
			changes = append(changes, change{m, true, m.crashed, m.crashLine.Index})
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(a.index, b.index) })
	return changes
}

// tally counts the members of an arc that are in the global ring, that joined
// lately and that crashed lately.
type tally struct{ live, joins, crashes int }

func (t tally) plus(u tally, sign int) tally {
	return tally{t.live + sign*u.live, t.joins + sign*u.joins, t.crashes + sign*u.crashes}
}

// meter follows the ring from change to change.
type meter struct {
	settings
	now change
	// ring holds the live members and those whose changes still count.
	ring *btree.BTreeG[*member]
}

func (r *meter) tally(m *member) (t tally) {
	acked := m.acked != never && m.join.Complete.Index <= r.now.index
	crashed := m.crashLine != nil && m.crashLine.Index <= r.now.index
	if acked && !crashed {
		t.live = 1
	}
	if acked && r.now.at-m.acked <= r.gossip+2*r.d {
		t.joins = 1
	}
	if crashed && r.now.at-m.crashed <= r.expiry {
		t.crashes = 1
	}
	return t
}

// busiest returns the most joins and the most crashes in any arc of b + 1 live
// members around the present change. No other arc has gained either.
func (r *meter) busiest() (joins, crashes int) {
	var around []tally
	live := 0
	gather := func(m *member) bool {
		around = append(around, r.tally(m))
		live += around[len(around)-1].live
		return live <= r.b+1
	}
	walkDown(r.ring, r.now.member, gather)
	slices.Reverse(around)
	around, live = around[:len(around)-1], 0
	if r.ring.AscendGreaterOrEqual(r.now.member, gather); live <= r.b+1 {
		r.ring.AscendLessThan(r.now.member, gather)
	}
	var arc tally
	first := 0
	for last, t := range around {
		// In a small ring the two walks overlap, and an arc must not lap itself.
		for arc = arc.plus(t, 1); arc.live > r.b+1 || last-first >= r.ring.Len(); first++ {
			arc = arc.plus(around[first], -1)
		}
		joins, crashes = max(joins, arc.joins), max(crashes, arc.crashes)
	}
	return joins, crashes
}

// measureChange measures the restrictions on the environment of the paper's section 6.2.2.
func (s settings) measureChange(ctx context.Context, h *record, findings *model.Findings) {
	if h.restarts > 0 {
		findings.Assume(checkers.Assumption{Name: "no-restarts", Observed: float64(h.restarts), Unit: "restarts"})
	}
	if !s.boundsJoins && !s.boundsCrashes {
		return
	}
	r := meter{settings: s, ring: btree.NewG(16, byID)}
	var dead []*member
	joins, crashes, live, fewest := 0, 0, 0, math.MaxInt
	for _, r.now = range changesOf(h.members) {
		if ctx.Err() != nil {
			return
		}
		for ; len(dead) > 0 && r.tally(dead[0]) == (tally{}); dead = dead[1:] {
			r.ring.Delete(dead[0])
		}
		m := r.now.member
		r.ring.ReplaceOrInsert(m)
		if live += r.tally(m).live; r.now.crash {
			if dead = append(dead, m); m.acked != never && m.join.Complete.Index < r.now.index {
				live--
			}
			fewest = min(fewest, live)
		}
		j, c := r.busiest()
		joins, crashes = max(joins, j), max(crashes, c)
	}
	fewest = min(fewest, live)
	if s.boundsJoins {
		findings.Assume(checkers.Assumption{Name: "joinbd", Bound: float64(s.joinbd), Observed: float64(joins), Unit: "joins", Held: joins <= s.joinbd})
	}
	if s.boundsCrashes {
		findings.Assume(checkers.Assumption{Name: "failbd", Bound: float64(s.failbd), Observed: float64(crashes), Unit: "crashes", Held: crashes <= s.failbd})
	}
	findings.Assume(checkers.Assumption{Name: "enough-processes", Bound: float64(2*s.b + 1), Observed: float64(fewest), Unit: "nodes", Held: fewest > 2*s.b})
}

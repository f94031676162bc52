package lookup

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

// A schedule is made before any id is drawn, so the planners keep joinbd and
// failbd at 1 in every arc by keeping them at 1 in the whole ring.

// crashTimes returns the times at which one node may fail. Both planners share
// them, so they do not depend on the random stream.
func (s settings) crashTimes(p nemesis.Planning) []time.Duration {
	first := min(s.gossip, p.Duration/4)
	times := []time.Duration{first}
	// The first crash may wait a gossip period for a broadcast to interrupt.
	for at := first + s.gossip + s.crashGap(); at < p.Duration && len(times) <= nemesis.MaxFaults; at += s.crashGap() {
		times = append(times, at)
	}
	return times
}

func (s settings) crashGap() time.Duration { return s.expiry + 4*s.d }

// planCrashes leaves 2b + 1 nodes where it can. Churn takes all but the first crash time.
func (s settings) planCrashes(p nemesis.Planning) []nemesis.Fault {
	if len(p.Nodes) < 2 {
		return nil
	}
	times := s.crashTimes(p)
	count := min(len(times), max(1, len(p.Nodes)-(2*s.b+1)))
	if slices.Contains(p.Kinds, nemesis.Churn) {
		count = 1
	}
	faults := make([]nemesis.Fault, count)
	for i := range faults {
		faults[i] = nemesis.Fault{
			Kind: nemesis.Crash, At: text.Duration(times[i]), Shape: nemesis.One, Draw: p.Rand.Uint32(),
			Forever: true, MidSend: i == 0 && !p.Real,
		}
	}
	return faults
}

// planChurn lets nodes join as fast as joinbd allows until the ring has grown by
// an eighth. Crashes may come only a fifth as often, and each makes room for one more.
func (s settings) planChurn(p nemesis.Planning) []nemesis.Fault {
	crashes := s.crashTimes(p)
	room := max(1, len(p.Nodes)/8)
	if slices.Contains(p.Kinds, nemesis.Crash) || len(p.Nodes) < 2 {
		crashes, room = crashes[1:], room+1
	}
	var faults []nemesis.Fault
	for _, at := range crashes {
		shape := nemesis.Churn.Shapes()[p.Rand.IntN(len(nemesis.Churn.Shapes()))]
		shape = cmp.Or(nemesis.Shape(p.Params["churn-victims"]), shape)
		faults = append(faults, nemesis.Fault{Kind: nemesis.Churn, At: text.Duration(at), Shape: shape, Draw: p.Rand.Uint32(), Depart: nemesis.Crashes})
	}
	newcomers := 0
	// The last founder joined just now, and a system need not wait before it acknowledges the next.
	for at := min(s.joinGap()+p.Between(0, s.gossip), p.Duration/2); at < p.Duration && len(faults) <= nemesis.MaxFaults; at += s.joinGap() {
		if crashed, _ := slices.BinarySearch(crashes, at); newcomers < room+crashed {
			newcomers++
			faults = append(faults, nemesis.Fault{Kind: nemesis.Churn, At: text.Duration(at), Join: nemesis.NodeName(len(p.Nodes) + newcomers)})
		}
		if p.Rand.IntN(3) == 0 {
			at += p.Between(0, s.gossip)
		}
	}
	return faults
}

// planClocks plans the standard clock faults, as if nothing were assumed: no skew
// lies within the paper's bound, so a test that asks for some asks to go beyond it.
func planClocks(p nemesis.Planning) []nemesis.Fault {
	p.Kinds, p.Profile.Skew, p.Profile.Planners = []nemesis.Kind{nemesis.Skew}, 0, nil
	faults, _ := nemesis.Plan(p.Rand.Uint64(), p) // the caller reports an empty plan
	return faults
}

// foundingWaves returns, for each id, the wave in which it joins. The first id is
// alone in wave 0. Two joiners of one wave have b members between them either
// way, which keeps joinbd at 1 and still lets a large ring grow exponentially.
func foundingWaves(ids []int64, b int) []int {
	waves := make([]int, len(ids))
	ring := []int64{ids[0]}
	for wave := 1; len(ring) < len(ids); wave++ {
		size := len(ring)
		crowded := make([]bool, size)
		for i := 1; i < len(ids); i++ {
			if waves[i] > 0 {
				continue
			}
			if gap, _ := slices.BinarySearch(ring[:size], ids[i]); !crowded[gap%size] {
				waves[i], ring = wave, append(ring, ids[i])
				for k := range min(b, size) {
					crowded[(gap+k)%size], crowded[(gap-k+size)%size] = true, true
				}
			}
		}
		slices.Sort(ring)
	}
	return waves
}

package nemesis

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/text"
)

func planPartitions(p Planning) []Fault {
	faults := p.deal(p.episodes(Partition, 0.8, 0), Partition, Partition.Shapes())
	for i := range faults {
		if f := &faults[i]; f.Shape == Flapping {
			f.Period = text.Duration(max((f.For.D() / time.Duration(3+2*p.Rand.IntN(4))).Round(time.Millisecond), time.Millisecond))
		}
	}
	return faults
}

// longestDelay returns the most that delay and reorder faults may add up to.
func (p Planning) longestDelay() time.Duration {
	fallback := 100 * time.Millisecond
	if !p.Real {
		fallback = time.Duration(5<<p.Rand.IntN(6)) * time.Millisecond
	}
	return p.strength("delay", p.Profile.Delay, fallback)
}

// planDelays covers nearly the whole run where a system has a delay bound, since
// that bound is what such a system must be tested against.
func planDelays(p Planning) []Fault {
	longest, calm := p.longestDelay(), 0.5
	if p.Profile.Delay > 0 {
		calm = 0.02
		if slices.Contains(p.Kinds, Reorder) && !p.Params.Has("delay") {
			longest -= longest / reorderShare
		}
	}
	if longest < 2 {
		return nil
	}
	faults := p.deal(p.episodes(Delay, calm, 0), Delay, []Shape{All, All, All, Some, Some, One})
	for i := range faults {
		f := &faults[i]
		if f.Shape == All || p.Rand.IntN(2) == 0 {
			f.Delay, f.Jitter = text.Duration(longest/2), text.Duration(longest/2)
		} else {
			f.Delay = text.Duration(longest)
		}
	}
	return faults
}

// reorderShare is the part of a delay bound that is kept for holding messages back.
const reorderShare = 4

func planChances(kind Kind) Planner {
	return func(p Planning) []Fault {
		faults := p.deal(p.episodes(kind, 0.7, 0), kind, []Shape{All, All, Some, One})
		hardest := []float64{0.1, 0.25, 0.5}[p.Rand.IntN(3)]
		for i := range faults {
			f := &faults[i]
			f.Chance = float64(int(100*hardest*(0.5+p.Rand.Float64()/2))) / 100
			if p.Params.Has(string(kind)) {
				f.Chance = p.Params.Number(string(kind))
			}
			if kind == Reorder {
				f.Delay = text.Duration(max(p.longestDelay()/reorderShare, time.Microsecond))
			}
			if f.Chance == 0 {
				return nil
			}
		}
		return faults
	}
}

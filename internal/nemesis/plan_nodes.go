package nemesis

import (
	"cmp"
	"math"
	"time"

	"github.com/faultline/faultline/internal/text"
)

func planCrashes(p Planning) []Fault {
	if p.Profile.CrashForever {
		return planFinalCrashes(p)
	}
	faults := p.deal(p.episodes(Crash, 1.5, p.Profile.Downtime), Crash, Crash.Shapes())
	for i := range faults {
		f := &faults[i]
		f.MidSend = p.Rand.IntN(2) == 0 && !p.Real
		// A quick restart meets the messages and operations of its former life.
		if p.Rand.IntN(3) == 0 && !p.Real {
			f.For = text.Duration(max(f.For.D()/50, p.Profile.Downtime, time.Millisecond))
		}
	}
	return faults
}

// planFinalCrashes spreads crashes that nobody recovers from, some close together.
func planFinalCrashes(p Planning) []Fault {
	spare := len(p.Nodes) - max(1, p.Profile.Survivors)
	if spare < 1 {
		return nil
	}
	faults := make([]Fault, 1+p.Rand.IntN(spare))
	var at time.Duration
	for i := range faults {
		if next := at + p.Between(0, 4*p.Profile.Delay); i > 0 && p.Rand.IntN(2) == 0 && next < p.Duration*9/10 {
			at = next
		} else {
			at = p.Between(p.Duration/10, p.Duration*8/10)
		}
		faults[i] = Fault{
			Kind: Crash, At: text.Duration(at), Shape: One, Draw: p.Rand.Uint32(),
			Forever: true, MidSend: p.Rand.IntN(4) > 0 && !p.Real,
		}
	}
	return faults
}

func planPauses(p Planning) []Fault {
	return p.deal(p.episodes(Pause, 1.5, 0), Pause, Pause.Shapes())
}

// planClocks keeps every clock within half the skew of the true time, so that no
// two differ by more than the whole. Two lanes push opposite ways to reach it.
func planClocks(p Planning) []Fault {
	skew := p.strength("skew", p.Profile.Skew, 30*time.Second)
	if skew < 2 {
		return nil
	}
	var faults []Fault
	for _, sign := range []time.Duration{1, -1} {
		for _, f := range p.deal(p.episodes(Skew, 0.3, 0), Skew, []Shape{One, Minority}) {
			offset := sign * skew / 2
			switch p.Rand.IntN(5) {
			case 0:
				// Time never runs backwards by drift, and the fault ends short of the bound.
				f.Drift = math.Trunc(max(-0.9, float64(offset)/float64(f.For))*1e9) / 1e9
			case 1:
				f.Offset, f.Period = text.Duration(offset), max(f.For/8, text.Duration(time.Millisecond))
			case 2:
				f.Offset = text.Duration(sign * p.Between(skew/20+1, skew/2))
			}
			if f.Offset == 0 && f.Drift == 0 {
				f.Offset = text.Duration(offset)
			}
			faults = append(faults, f)
		}
	}
	return faults
}

// strength returns the parameter if it was given, else the system's bound, with
// room on real hosts for the machine's own noise, else the fallback.
func (p Planning) strength(param string, bound, fallback time.Duration) time.Duration {
	switch {
	case p.Params.Has(param):
		return p.Params.Duration(param)
	case p.Real:
		return cmp.Or(bound*2/5, fallback)
	}
	return cmp.Or(bound, fallback)
}

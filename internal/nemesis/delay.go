package nemesis

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Delay holds messages back.
const Delay Kind = "delay"

var delay = Definition{
	Kind: Delay, Doc: "holds messages back, with jitter", Shapes: linkShapes,
	Params: []params.Spec{{Name: "delay", Kind: params.Duration, Max: 3600, Doc: "the longest delay that the delay fault causes"}},
	Keys:   []string{"delay", "jitter"},
	Lacks:  func(f *Fault) string { return unless(f.Delay+f.Jitter > 0, someDelay) },
	Plan:   planDelays, Needs: NeedsHolding,
	// Delays do not add up: the longest counts, so stacked faults keep within a bound.
	OnLink: func(f *Fault, link *Link) {
		if f.Delay.D()+f.Jitter.D() > link.Delay+link.Jitter {
			link.Delay, link.Jitter = f.Delay.D(), f.Jitter.D()
		}
	},
	Start: rewire, Stop: rewire,
	Describe: func(line Line) string {
		takes := text.Span(line.Delay)
		if line.Jitter > 0 {
			takes += " ± " + text.Span(line.Jitter)
		}
		return "messages take " + takes + " " + describeLinks(line)
	},
}

const someDelay = "a delay, such as 50ms"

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

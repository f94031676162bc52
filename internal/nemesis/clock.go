package nemesis

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Skew moves wall clocks.
const Skew Kind = "clock"

// MinDrift keeps a drifting clock going forwards.
const MinDrift = -0.99

var clock = Definition{
	Kind: Skew, Doc: "makes clocks jump, drift and strobe", Shapes: processShapes,
	Params: []params.Spec{{Name: "skew", Kind: params.Duration, Max: 365 * 86400, Doc: "the widest difference between clocks that the clock fault causes"}},
	Keys:   []string{"offset", "drift", "period"},
	Lacks: func(f *Fault) string {
		return unless((f.Offset != 0 || f.Drift != 0) && f.Drift >= MinDrift, fmt.Sprintf("an offset, or a drift of %v or more", MinDrift))
	},
	Plan: planClocks, Needs: NeedsClocks,
	// Clock faults add up, so a late one would overlap the next and break the planned skew.
	Punctual: true,
	Start:    Stage.SetClocks, Stop: Stage.SetClocks, Describe: describeClock,
}

// Clock returns what a clock fault does to each of its victims.
func (f Fault) Clock() Clock {
	if f.Period > 0 {
		return Clock{Strobe: f.Offset.D(), Period: f.Period.D(), Drift: f.Drift}
	}
	return Clock{Offset: f.Offset.D(), Drift: f.Drift}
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

func describeClock(line Line) string {
	var effects []string
	switch {
	case line.Period > 0:
		effects = append(effects, fmt.Sprintf("jumps by %s and back every %s", text.Span(line.Offset), text.Span(line.Period)))
	case line.Offset > 0:
		effects = append(effects, text.Span(line.Offset)+" ahead")
	case line.Offset < 0:
		effects = append(effects, text.Span(-line.Offset)+" behind")
	}
	if line.Drift > 0 {
		effects = append(effects, "runs "+text.Number(100*line.Drift)+"% fast")
	} else if line.Drift < 0 {
		effects = append(effects, "runs "+text.Number(-100*line.Drift)+"% slow")
	}
	return strings.Join(effects, ", ") + " on " + text.Names(line.Nodes)
}

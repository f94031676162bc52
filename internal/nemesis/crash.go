package nemesis

import (
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Crash kills processes.
const Crash Kind = "crash"

var crash = Definition{
	Kind: Crash, Doc: "kills nodes and restarts them", Shapes: processShapes,
	Params: []params.Spec{shapesParam(Crash, processShapes, "whom crashes hit")},
	Keys:   []string{"forever", "mid-send", "aim", "hold"},
	Plan:   planCrashes, Takes: isRunning, StopsNodes: true,
	Start:    func(stage Stage, s *Strike, done func()) { stage.Kill(s, nil, done) },
	Stop:     Stage.Restart,
	Describe: func(line Line) string { return text.Names(line.Nodes) + " killed" },
}

func isRunning(node NodeState) bool { return node.Running }

func planCrashes(p Planning) []Fault {
	if p.Profile.CrashForever {
		return planFinalCrashes(p)
	}
	faults := p.deal(p.episodes(Crash, 1.5, p.Profile.Downtime), Crash, processShapes)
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

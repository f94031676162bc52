package nemesis

import (
	"slices"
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
	faults := p.outages(Crash, processShapes)
	for i := range faults {
		f := &faults[i]
		f.MidSend = p.Rand.IntN(2) == 0 && !p.Real
		// A quick restart meets the messages and operations of its former life.
		if p.Rand.IntN(3) == 0 && !p.Real {
			f.For = text.Duration(max(f.For.D()/50, p.Profile.Downtime, time.Millisecond))
		}
	}
	return p.aimAll(faults)
}

// outages plans a kind that stops nodes and starts them again. The first outage ends
// in time for the load to try the restarted nodes.
func (p Planning) outages(kind Kind, shapes []Shape) []Fault {
	calm := 1.5
	if p.Aims && len(p.Kinds) == 1 {
		calm = 0.3 // no other kind needs the time
	}
	faults := p.episodes(kind, calm, p.Profile.Downtime)
	room := p.Duration*3/4 - faults[0].At.D()
	if p.Aims {
		room -= AimPatience(p.Duration)
	}
	faults[0].For = min(faults[0].For, text.Duration(max(room, p.Profile.Downtime, time.Millisecond)))
	if !p.Aims || p.Profile.Downtime > 0 || p.Params.Has("fault-interval") {
		return p.deal(faults, kind, shapes)
	}
	faults = p.deal(p.flurries(faults), kind, shapes)
	if asked := p.Params.List(kind.ShapesParam()); len(asked) == 0 || slices.Contains(asked, string(One)) {
		faults = p.relapses(faults)
	}
	return faults
}

// quickRestart is how long a crash lasts that is over as soon as it has struck.
const quickRestart = 10 * time.Millisecond

// relapses follows each long outage with two crashes of a node that is catching up after it.
func (p Planning) relapses(outages []Fault) (faults []Fault) {
	const latest = 500 * time.Millisecond
	for _, f := range outages {
		faults = append(faults, f)
		for i := 0; i < 2 && f.For.D() > quickRestart; i++ {
			faults = append(faults, Fault{
				Kind: f.Kind, At: f.At, For: text.Duration(quickRestart), Shape: One, Draw: p.Rand.Uint32(), Optional: true,
				After: Restarted, Later: text.Duration(p.Between(0, latest).Round(time.Millisecond)),
			})
		}
	}
	return faults
}

// flurries turns two outages of three into several that end at once. What a crash does to a
// node's data is done as it strikes, so short ones try many more moments in the same time.
func (p Planning) flurries(long []Fault) (faults []Fault) {
	const spacing = time.Second
	stays := p.Rand.IntN(min(3, len(long)))
	for i, f := range long {
		if i%3 == stays {
			faults = append(faults, f)
			continue
		}
		for at := f.At.D(); at < f.End(p.Duration); at += spacing {
			faults = append(faults, Fault{
				Kind: f.Kind, At: text.Duration(at), For: min(f.For, text.Duration(quickRestart)), Draw: p.Rand.Uint32(), Optional: len(faults) > 0,
			})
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

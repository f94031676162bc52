package loop

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

const (
	// postponement is how long a fault that finds no victim waits before it looks again.
	postponement   = 100 * time.Millisecond
	maxListedNodes = 32
)

type faults struct {
	inForce []*fault
	// pending holds what to do when each change has been applied.
	pending    map[int]func(cluster.Event)
	lastChange int
	// reportedLeader comes from nodes' events, and foundLeader from the cluster.
	reportedLeader, foundLeader string
	// waitingChurn is due and held back, starting counts the newcomers that are not
	// up yet, and churnLag is how far they have put churn behind its schedule.
	waitingChurn []*nemesis.Strike
	starting     int
	churnLag     time.Duration
}

// fault is an entry of the schedule; once it strikes, Nodes holds its victims.
type fault struct {
	nemesis.Strike
	kind *nemesis.Definition
	// switching says that its start or stop is under way, and overdue that it must stop after that.
	switching, overdue bool
	// off says that a flapping partition is in its healed phase.
	off bool
}

func (r *run) apply(change cluster.Change, then func(cluster.Event)) {
	r.lastChange++
	change.ID = r.lastChange
	r.pending[change.ID] = then
	r.after(changeTimeout, func() {
		if r.pending[change.ID] != nil {
			r.fail(fmt.Errorf("a fault or its healing did not take effect within %v", changeTimeout))
		}
	})
	r.cluster.Apply(change)
}

func (r *run) applied(event cluster.Event) {
	then := r.pending[event.ID]
	delete(r.pending, event.ID)
	if event.Err != nil {
		r.fail(fmt.Errorf("a fault could not be applied or healed: %w", event.Err))
	} else if then != nil {
		then(event)
	}
}

func (r *run) planFault(position int) {
	if position == len(r.Schedule) {
		return
	}
	entry := r.Schedule[position]
	f := &fault{Strike: nemesis.Strike{Fault: entry, ID: position}, kind: r.Kinds.Find(entry.Kind)}
	r.agenda.Add(r.begun+f.At.D(), func() {
		r.aim(f)
		r.planFault(position + 1)
	})
}

// aim chooses the fault's victims and strikes, or tries again a little later.
func (r *run) aim(f *fault) {
	switch {
	case !r.loading:
	case f.kind.Instant:
		f.kind.Start(r, &f.Strike, func() {})
	case f.Shape != nemesis.Leader || len(f.Nodes) > 0:
		r.strike(f, f.Victims(r.candidates(f.kind)))
	default:
		r.apply(cluster.Change{Action: cluster.FindLeader}, func(found cluster.Event) {
			// Between leaders, the last one is the best guess at who matters.
			r.foundLeader = cmp.Or(found.Node, r.reportedLeader, r.foundLeader)
			aimed := f.Fault
			aimed.Nodes = []string{r.foundLeader}
			if r.loading {
				r.strike(f, aimed.Victims(r.candidates(f.kind)))
			}
		})
	}
}

func (r *run) candidates(kind *nemesis.Definition) []string {
	return r.names(func(m *member) bool {
		return m.lives > 0 && !m.retired && r.takesFaults(m) &&
			(kind.Takes == nil || kind.Takes(nemesis.NodeState{Running: m.up && !m.dying, Paused: m.paused}))
	})
}

func (r *run) skip(s *nemesis.Strike) {
	r.recordNemesis(events.SkipFault+string(s.Kind), history.Of(nemesis.Line{ID: s.ID, Shape: string(s.Shape), Nodes: s.Nodes}))
}

func (r *run) strike(f *fault, victims []string) {
	if len(victims) == 0 {
		if !f.kind.Punctual && r.cluster.Now()+postponement < r.loadEnd {
			r.after(postponement, func() { r.aim(f) })
		} else {
			r.skip(&f.Strike)
		}
		return
	}
	f.Nodes, f.Since = victims, r.cluster.Now()
	if !f.Forever {
		r.inForce = append(r.inForce, f)
	}
	r.switchFault(f, true, func() {
		f.Since = r.cluster.Now()
		r.Meter.faults.Add(1)
		if f.Shape == nemesis.Flapping {
			r.flap(f)
		}
		if f.For > 0 {
			r.after(f.For.D(), func() { r.stopFault(f) })
		}
	})
}

func (r *run) flap(f *fault) {
	r.after(f.Period.D(), func() {
		if slices.Contains(r.inForce, f) && (f.For == 0 || r.cluster.Now() < f.Since+f.For.D()) {
			f.off = !f.off
			r.switchFault(f, !f.off, func() { r.flap(f) })
		}
	})
}

func (r *run) stopFault(f *fault) {
	if f.overdue = f.switching; f.overdue || !slices.Contains(r.inForce, f) {
		return
	}
	r.lift(f)
	if !f.off {
		r.switchFault(f, false, func() {})
	}
}

// lift takes a fault out of those in force.
func (r *run) lift(f *fault) {
	if f.kind.Needs.Has(nemesis.NeedsClocks) {
		r.measureSkew()
	}
	r.inForce = slices.DeleteFunc(r.inForce, func(other *fault) bool { return other == f })
}

// switchFault makes the cluster match a fault's start or stop, and records that once it does.
func (r *run) switchFault(f *fault, on bool, then func()) {
	verb, step := events.StopFault, f.kind.Stop
	if on {
		verb, step = events.StartFault, f.kind.Start
	}
	line := r.describe(f, on)
	f.switching = true
	step(r, &f.Strike, func() {
		f.switching = false
		switch {
		case f.Missed == "":
			line.Hit, line.Detail, f.Hit, f.Detail = f.Hit, f.Detail, "", history.Null
			r.recordNemesis(verb+string(f.Kind), history.Of(line))
			then()
		case on:
			r.lift(f)
			r.skip(&f.Strike)
		default:
			r.fail(fmt.Errorf("the %s fault could not be healed: %s", f.Kind, f.Missed))
		}
		if f.overdue {
			r.stopFault(f)
		}
	})
}

func (r *run) describe(f *fault, on bool) nemesis.Line {
	line, onLinks := nemesis.Line{ID: f.ID, Shape: string(f.Shape), Nodes: f.Nodes}, f.kind.OnLink != nil
	if onLinks && (f.Shape == nemesis.All || f.Shape == nemesis.Some) {
		line.Nodes = nil
	}
	if !on {
		return line
	}
	line.Delay, line.Jitter, line.Chance = f.Delay.D(), f.Jitter.D(), f.Chance
	line.Offset, line.Drift, line.Period = f.Offset.D(), f.Drift, f.Period.D()
	if !onLinks || f.Shape == nemesis.All {
		return line
	}
	if nodes := r.names(func(m *member) bool { return m.lives > 0 && !m.retired }); len(nodes) <= maxListedNodes {
		line.Links = map[string][]string{}
		for _, from := range nodes {
			for _, to := range nodes {
				if from != to && f.Affects(from, to) {
					line.Links[from] = append(line.Links[from], to)
				}
			}
		}
	}
	return line
}

package loop

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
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
	waitingChurn []*fault
	starting     int
	churnLag     time.Duration
}

// fault is an entry of the schedule; once it strikes, Nodes holds its victims.
type fault struct {
	nemesis.Fault
	id    int
	since time.Duration
	// off says that a flapping partition is in its healed phase.
	off bool
	// killed says that a crash has happened.
	killed bool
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
	f := &fault{Fault: r.Schedule[position], id: position}
	r.agenda.Add(r.begun+f.At.D(), func() {
		r.aim(f)
		r.planFault(position + 1)
	})
}

// aim chooses the fault's victims and strikes, or tries again a little later.
func (r *run) aim(f *fault) {
	switch {
	case !r.loading:
	case f.Kind == nemesis.Churn:
		r.waitingChurn = append(r.waitingChurn, f)
		r.paceChurn()
	case f.Shape != nemesis.Leader || len(f.Nodes) > 0:
		r.strike(f, f.Victims(r.candidates(f.Kind)))
	default:
		r.apply(cluster.Change{Action: cluster.FindLeader}, func(found cluster.Event) {
			// Between leaders, the last one is the best guess at who matters.
			r.foundLeader = cmp.Or(found.Node, r.reportedLeader, r.foundLeader)
			aimed := f.Fault
			aimed.Nodes = []string{r.foundLeader}
			if r.loading {
				r.strike(f, aimed.Victims(r.candidates(f.Kind)))
			}
		})
	}
}

func (r *run) candidates(kind nemesis.Kind) []string {
	return r.names(func(m *member) bool {
		switch kind {
		case nemesis.Crash:
			return m.up && !m.dying && !m.retired
		case nemesis.Pause:
			return m.up && !m.dying && !m.retired && !m.paused
		}
		return m.lives > 0 && !m.retired
	})
}

func (r *run) skip(f *fault) {
	r.recordNemesis("skip-"+string(f.Kind), history.Of(outcome.FaultLine{ID: f.id, Shape: string(f.Shape), Nodes: f.Nodes}))
}

func (r *run) strike(f *fault, victims []string) {
	if len(victims) == 0 {
		// Clock faults add up, so a late one would overlap the next and break the planned skew.
		if f.Kind != nemesis.Skew && r.cluster.Now()+postponement < r.loadEnd {
			r.after(postponement, func() { r.aim(f) })
		} else {
			r.skip(f)
		}
		return
	}
	f.Nodes, f.since = victims, r.cluster.Now()
	if !f.Forever {
		r.inForce = append(r.inForce, f)
	}
	r.conditions.notice(f.Fault, r.Base, r.inForce)
	r.switchFault(f, true, func() {
		f.since = r.cluster.Now()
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
		if slices.Contains(r.inForce, f) && (f.For == 0 || r.cluster.Now() < f.since+f.For.D()) {
			f.off = !f.off
			r.switchFault(f, !f.off, func() { r.flap(f) })
		}
	})
}

func (r *run) stopFault(f *fault) {
	if !slices.Contains(r.inForce, f) {
		return
	}
	if f.Kind == nemesis.Skew {
		r.measureSkew()
	}
	r.inForce = slices.DeleteFunc(r.inForce, func(other *fault) bool { return other == f })
	if f.Kind == nemesis.Pause {
		r.conditions.Pause = max(r.conditions.Pause, r.cluster.Now()-f.since)
	}
	if !f.off {
		r.switchFault(f, false, func() {})
	}
}

// switchFault makes the cluster match a fault's start or stop, and records that once it does.
func (r *run) switchFault(f *fault, on bool, then func()) {
	verb := "stop-"
	if on {
		verb = "start-"
	}
	line := history.Of(r.describe(f, on))
	done := func() {
		r.recordNemesis(verb+string(f.Kind), line)
		then()
	}
	switch {
	case f.Kind.OnLinks():
		r.setNetwork(done)
	case f.Kind == nemesis.Skew:
		r.setClocks(f.Nodes, done)
	case f.Kind == nemesis.Pause:
		r.setPaused(f, on, done)
	case on:
		r.crash(f, done)
	default:
		r.restart(f, done)
	}
}

func (r *run) describe(f *fault, on bool) outcome.FaultLine {
	line := outcome.FaultLine{ID: f.id, Shape: string(f.Shape), Nodes: f.Nodes}
	if f.Kind.OnLinks() && (f.Shape == nemesis.All || f.Shape == nemesis.Some) {
		line.Nodes = nil
	}
	if !on {
		return line
	}
	line.Delay, line.Jitter, line.Chance = f.Delay.D(), f.Jitter.D(), f.Chance
	line.Offset, line.Drift, line.Period = f.Offset.D(), f.Drift, f.Period.D()
	if nodes := r.candidates(f.Kind); f.Kind.OnLinks() && f.Shape != nemesis.All && len(nodes) <= maxListedNodes {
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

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
	noVictim       = "it found no node to hit"
)

type faults struct {
	// inForce have struck and not stopped. Wired are the link faults that the network was last told of.
	inForce, wired []*fault
	// striking counts those whose start is under way.
	striking int
	// outages are the faults whose victims are down or not yet ready, and will come back.
	outages []*fault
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
	// owed says that the load goes on for it, and lastTry is when it stops looking for a victim.
	owed    bool
	lastTry time.Duration
}

// apply makes a change, without which the run cannot go on.
func (r *run) apply(change cluster.Change, then func(cluster.Event)) {
	r.attempt(change, func(event cluster.Event) {
		if event.Err != nil {
			r.fail(fmt.Errorf("a fault could not be applied or healed: %w", event.Err))
		} else {
			then(event)
		}
	})
}

// attempt is apply for a caller that handles the change's error.
func (r *run) attempt(change cluster.Change, then func(cluster.Event)) {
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
	if then := r.pending[event.ID]; then != nil {
		delete(r.pending, event.ID)
		then(event)
	}
}

// launch has a fault that is due look for its victims.
func (r *run) launch(f *fault) {
	if f.lastTry = r.loadEnd; f.owed {
		f.lastTry = max(r.loadEnd, r.cluster.Now()+max(f.Wait.D(), aftermath))
	}
	r.findVictims(f)
}

// findVictims strikes if there are any, or tries again a little later.
func (r *run) findVictims(f *fault) {
	switch {
	case !r.loading:
	case f.kind.Instant:
		r.pay(f)
		f.kind.Start(r, &f.Strike, func() {})
	case f.Shape != nemesis.Leader || len(f.Nodes) > 0:
		r.strike(f, f.Victims(r.candidates(f.kind)), noVictim)
	default:
		r.apply(cluster.Change{Action: cluster.FindLeader}, func(found cluster.Event) {
			// Between leaders, the last one is the best guess at who matters.
			r.foundLeader = cmp.Or(found.Node, r.reportedLeader, r.foundLeader)
			aimed, whyNone := f.Fault, "the leader, "+r.foundLeader+", could not take it"
			if aimed.Nodes = []string{r.foundLeader}; r.foundLeader == "" {
				whyNone = "no leader was found: " + cmp.Or(found.Text, "no node named one")
			}
			if r.loading {
				r.strike(f, aimed.Victims(r.candidates(f.kind)), whyNone)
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

func (r *run) skip(s *nemesis.Strike, why string) {
	r.conditions.Effects.Skipped[s.ID] = why
	r.recordNemesis(events.SkipFault+string(s.Kind), history.Of(nemesis.Line{ID: s.ID, Shape: string(s.Shape), Nodes: s.Nodes}))
}

// postpone looks for victims again a little later. A fault that waits for service still does.
func (r *run) postpone(f *fault) {
	r.after(postponement, func() {
		if holdsQueue(f.Fault) && !r.rested() && r.gaveUp <= r.lastAck && r.cluster.Now()+postponement < f.lastTry {
			r.postpone(f)
		} else {
			r.findVictims(f)
		}
	})
}

func (r *run) strike(f *fault, victims []string, whyNone string) {
	if f.kind.StopsNodes && (f.Optional || holdsQueue(f.Fault)) && r.addsUp(victims) {
		victims, whyNone = nil, "the nodes of an earlier fault were still down"
	}
	if len(victims) == 0 {
		if !f.kind.Punctual && r.cluster.Now()+postponement < f.lastTry {
			r.conditions.Effects.Skipped[f.ID] = whyNone // in case the load ends first
			r.postpone(f)
		} else {
			r.skip(&f.Strike, whyNone)
			r.pay(f)
		}
		return
	}
	delete(r.conditions.Effects.Skipped, f.ID)
	f.Nodes, f.Since = victims, r.cluster.Now()
	if !f.Forever {
		r.inForce = append(r.inForce, f)
		if f.kind.StopsNodes {
			r.outages = append(r.outages, f)
		}
	}
	serving := r.serving()
	r.striking++
	r.switchFault(f, true, func() {
		r.striking--
		if f.Missed != "" {
			r.lift(f)
			r.endOutage(f)
			r.skip(&f.Strike, f.Missed)
			r.pay(f)
			return
		}
		f.Since = r.cluster.Now()
		r.countStrike(serving)
		if f.Shape == nemesis.Flapping {
			r.flap(f)
		}
		if f.For > 0 {
			r.after(f.For.D(), func() { r.stopFault(f) })
		}
		if f.owed && (f.Forever || f.End(r.Duration) == r.Duration) {
			r.after(r.Duration-f.At.D(), func() { r.pay(f) })
		}
	})
}

func (r *run) countStrike(serving bool) {
	r.Meter.faults.Add(1)
	if r.lastStrike = r.cluster.Now(); serving {
		r.conditions.Effects.Serving++
	}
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
	stopped := func() {
		if f.Missed != "" {
			r.fail(fmt.Errorf("the %s fault could not be healed: %s", f.Kind, f.Missed))
		}
		r.endOutageWhenReady(f, r.cluster.Now()+r.Patience/2)
		for _, name := range r.present(f.Nodes, anyMember) {
			r.revive(r.members[name])
		}
		r.payAfterRecovery(f, r.cluster.Now())
	}
	if f.off {
		stopped()
	} else {
		r.switchFault(f, false, stopped)
	}
}

// lift takes a fault out of those in force.
func (r *run) lift(f *fault) {
	if f.kind.Needs.Has(nemesis.NeedsClocks) {
		r.measureSkew()
	}
	r.inForce = slices.DeleteFunc(r.inForce, func(other *fault) bool { return other == f })
}

// switchFault makes the cluster match a fault's start or stop, and records that once it
// does. It calls then in any case; f.Missed says if the step did nothing.
func (r *run) switchFault(f *fault, on bool, then func()) {
	verb, step := events.StopFault, f.kind.Stop
	if on {
		verb, step = events.StartFault, f.kind.Start
	}
	line := r.describe(f, on)
	f.switching = true
	r.noteExposure(f)
	step(r, &f.Strike, func() {
		f.switching = false
		if f.Missed == "" {
			line.Hit, line.Detail, f.Hit, f.Detail = f.Hit, f.Detail, "", history.Null
			r.recordNemesis(verb+string(f.Kind), history.Of(line))
		}
		then()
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

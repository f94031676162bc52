package loop

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

func (r *run) setNetwork(done func()) {
	network := nemesis.Network{Base: r.Base}
	for _, f := range r.inForce {
		if f.Kind.OnLinks() && !f.off {
			network.Faults = append(network.Faults, f.Fault)
		}
	}
	r.apply(cluster.Change{Action: cluster.SetNetwork, Network: network}, func(cluster.Event) { done() })
}

// present returns those of the nodes that can still run and that keep accepts.
func (r *run) present(nodes []string, keep func(*member) bool) []string {
	return slices.DeleteFunc(slices.Clone(nodes), func(name string) bool {
		m := r.members[name]
		return m == nil || m.retired || !keep(m)
	})
}

func (r *run) setClocks(nodes []string, done func()) {
	r.measureSkew()
	waiting := 1
	finished := func(cluster.Event) {
		if waiting--; waiting == 0 {
			done()
		}
	}
	for _, name := range r.present(nodes, func(*member) bool { return true }) {
		waiting++
		r.apply(cluster.Change{Action: cluster.SetClock, Nodes: []string{name}, Clock: r.clockOf(name)}, finished)
	}
	finished(cluster.Event{})
}

// clockOf adds up the clock faults that are in force at a node, as of now.
func (r *run) clockOf(node string) nemesis.Clock {
	var sum nemesis.Clock
	for _, f := range r.inForce {
		if f.Kind != nemesis.Skew || !slices.Contains(f.Nodes, node) {
			continue
		}
		clock := f.Clock()
		sum.Offset += clock.Offset + time.Duration(clock.Drift*float64(r.cluster.Now()-f.since))
		sum.Drift = max(sum.Drift+clock.Drift, nemesis.MinDrift)
		if clock.Period > 0 {
			sum.Strobe, sum.Period = clock.Strobe, clock.Period
		}
	}
	return sum
}

func (r *run) setPaused(f *fault, paused bool, done func()) {
	change := cluster.Change{Action: cluster.Resume, Nodes: r.present(f.Nodes, func(m *member) bool { return m.paused != paused })}
	if paused {
		change.Action = cluster.Pause
	}
	for _, name := range change.Nodes {
		r.members[name].paused = paused
	}
	r.apply(change, func(cluster.Event) { done() })
}

func (r *run) crash(f *fault, done func()) {
	for _, name := range f.Nodes {
		r.members[name].dying = true
	}
	r.apply(cluster.Change{Action: cluster.Kill, Nodes: f.Nodes, MidSend: f.MidSend}, func(cluster.Event) {
		f.killed = true
		for _, name := range f.Nodes {
			if m := r.members[name]; m != nil && f.Forever {
				m.retired = true
			}
		}
		done()
	})
}

// restart waits for the crash to have happened and, when healing cuts it short,
// for the downtime that the system needs.
func (r *run) restart(f *fault, done func()) {
	wait := f.since + r.Profile.Downtime - r.cluster.Now()
	if !f.killed {
		wait = postponement
	}
	if wait > 0 && r.loadOver {
		r.resting++
		r.after(wait, func() {
			r.resting--
			r.restart(f, done)
		})
		return
	}
	nodes := r.present(f.Nodes, func(m *member) bool { return m.dying })
	for _, name := range nodes {
		r.members[name].dying = false
	}
	r.apply(cluster.Change{Action: cluster.Restart, Nodes: nodes}, func(cluster.Event) { done() })
}

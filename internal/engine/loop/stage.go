package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

var _ nemesis.Stage = (*run)(nil)

func (r *run) Rewire(done func()) {
	network := nemesis.Network{Base: r.Base}
	var wired []*fault
	for _, f := range r.inForce {
		if f.kind.OnLink != nil && !f.off {
			network.Faults, wired = append(network.Faults, f.Fault), append(wired, f)
		}
	}
	r.conditions.notice(network.Worst())
	before := r.wired
	r.wired = wired
	r.apply(cluster.Change{Action: cluster.SetNetwork, Network: network}, func(rewired cluster.Event) {
		r.credit(before, rewired.Traffic)
		done()
	})
}

// credit counts traffic for the faults that were on its links.
func (r *run) credit(faults []*fault, traffic map[nemesis.Pair]int) {
	for _, f := range faults {
		met := 0
		for link, count := range traffic {
			if f.Affects(link.From, link.To) {
				met += count
			}
		}
		r.conditions.Effects.Met[f.ID] += met
	}
}

// present returns those of the nodes that can still run and that keep accepts.
func (r *run) present(nodes []string, keep func(*member) bool) []string {
	return slices.DeleteFunc(slices.Clone(nodes), func(name string) bool {
		m := r.members[name]
		return m == nil || m.retired || !keep(m)
	})
}

func (r *run) SetClocks(s *nemesis.Strike, done func()) {
	r.measureSkew()
	finished := countdown(done)
	for _, name := range r.present(s.Nodes, anyMember) {
		set := finished.add()
		r.apply(cluster.Change{Action: cluster.SetClock, Nodes: []string{name}, Clock: r.clockOf(name)}, func(cluster.Event) { set() })
	}
	finished.done()
}

// clockOf adds up the clock faults that are in force at a node, as of now.
func (r *run) clockOf(node string) nemesis.Clock {
	var sum nemesis.Clock
	for _, f := range r.inForce {
		if !f.kind.Needs.Has(nemesis.NeedsClocks) || !slices.Contains(f.Nodes, node) {
			continue
		}
		clock := f.Clock()
		sum.Offset += clock.Offset + time.Duration(clock.Drift*float64(r.cluster.Now()-f.Since))
		sum.Drift = max(sum.Drift+clock.Drift, nemesis.MinDrift)
		if clock.Period > 0 {
			sum.Strobe, sum.Period = clock.Strobe, clock.Period
		}
	}
	return sum
}

func anyMember(*member) bool { return true }

func (r *run) SetPaused(s *nemesis.Strike, paused bool, done func()) {
	change := cluster.Change{Action: cluster.Pause, Nodes: r.present(s.Nodes, func(m *member) bool { return m.paused != paused })}
	if !paused {
		change.Action, r.conditions.Pause = cluster.Resume, max(r.conditions.Pause, r.cluster.Now()-s.Since)
	}
	for _, name := range change.Nodes {
		r.members[name].paused = paused
	}
	r.apply(change, func(cluster.Event) { done() })
}

func (r *run) Affect(s *nemesis.Strike, effect nemesis.Effect, done func(why string)) {
	r.apply(cluster.Change{Action: cluster.Affect, Nodes: r.present(s.Nodes, anyMember), Effect: effect}, func(affected cluster.Event) {
		s.Detail = cmp.Or(affected.Value, s.Detail)
		done(affected.Text)
	})
}

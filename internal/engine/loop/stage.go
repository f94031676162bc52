package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// aimPatience bounds how long an aimed crash waits for its moment.
const aimPatience = time.Second

var _ nemesis.Stage = (*run)(nil)

func (r *run) Rewire(done func()) {
	network := nemesis.Network{Base: r.Base}
	for _, f := range r.inForce {
		if f.kind.OnLink != nil && !f.off {
			network.Faults = append(network.Faults, f.Fault)
		}
	}
	r.conditions.notice(network.Worst())
	r.apply(cluster.Change{Action: cluster.SetNetwork, Network: network}, func(cluster.Event) { done() })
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
	waiting := 1
	finished := func(cluster.Event) {
		if waiting--; waiting == 0 {
			done()
		}
	}
	for _, name := range r.present(s.Nodes, anyMember) {
		waiting++
		r.apply(cluster.Change{Action: cluster.SetClock, Nodes: []string{name}, Clock: r.clockOf(name)}, finished)
	}
	finished(cluster.Event{})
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

func (r *run) Kill(s *nemesis.Strike, with nemesis.Effect, done func()) {
	change := cluster.Change{Action: cluster.Kill, Nodes: r.present(s.Nodes, anyMember), MidSend: s.MidSend, Effect: with}
	for _, name := range change.Nodes {
		r.members[name].dying = true
	}
	if s.Aim != "" && s.Aim != nemesis.AfterAck {
		change.Aim = nemesis.Aim{Moment: s.Aim, Hold: s.Hold.D(), Patience: aimPatience, Draw: uint32(r.key.Named("aim").With(uint64(s.At)))}
	}
	r.apply(change, func(killed cluster.Event) {
		s.Hit, s.Detail = cmp.Or(killed.Text, s.Hit), killed.Value
		for _, name := range s.Nodes {
			if m := r.members[name]; m != nil && s.Forever {
				m.retired = true
			}
		}
		done()
	})
}

// Restart waits for the downtime that the system needs, when healing cuts a crash short.
func (r *run) Restart(s *nemesis.Strike, done func()) {
	if wait := s.Since + r.Profile.Downtime - r.cluster.Now(); wait > 0 && r.loadOver {
		r.resting++
		r.after(wait, func() {
			r.resting--
			r.Restart(s, done)
		})
		return
	}
	nodes := r.present(s.Nodes, func(m *member) bool { return m.dying })
	for _, name := range nodes {
		r.members[name].dying = false
	}
	r.apply(cluster.Change{Action: cluster.Restart, Nodes: nodes}, func(cluster.Event) { done() })
}

func (r *run) Affect(s *nemesis.Strike, effect nemesis.Effect, done func(why string)) {
	r.apply(cluster.Change{Action: cluster.Affect, Nodes: r.present(s.Nodes, anyMember), Effect: effect}, func(affected cluster.Event) {
		s.Detail = cmp.Or(affected.Value, s.Detail)
		done(affected.Text)
	})
}

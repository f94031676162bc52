package loop

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// aimedCrash waits for a client to hear that an update succeeded.
type aimedCrash struct {
	victims []string
	// anyNodeFrom is when an acknowledgement by another node will do, as the victims may serve no updates.
	anyNodeFrom time.Duration
	kill        func(hit string)
}

func (r *run) Kill(s *nemesis.Strike, with nemesis.Effect, done func()) {
	change := cluster.Change{Action: cluster.Kill, Nodes: r.present(s.Nodes, anyMember), MidSend: s.MidSend, Effect: with}
	for _, name := range change.Nodes {
		r.members[name].dying = true
	}
	kill := func(hit string) {
		r.apply(change, func(killed cluster.Event) {
			s.Hit, s.Detail = joinClauses(hit, killed.Text, s.Hit), killed.Value
			for _, name := range s.Nodes {
				if m := r.members[name]; m != nil && s.Forever {
					m.retired = true
				}
			}
			done()
		})
	}
	patience := nemesis.AimPatience(r.Duration)
	switch s.Aim {
	case nemesis.AfterAck:
		r.killAfterAck(s, patience, kill)
		return
	case "":
	default:
		change.Aim = nemesis.Aim{Moment: s.Aim, Hold: s.Hold.D(), Patience: patience, Draw: uint32(r.key.Named("aim").With(uint64(s.At)))}
	}
	kill("")
}

func joinClauses(clauses ...string) string {
	return strings.Join(slices.DeleteFunc(clauses, func(clause string) bool { return clause == "" }), ", ")
}

func (r *run) killAfterAck(s *nemesis.Strike, patience time.Duration, kill func(hit string)) {
	crash := &aimedCrash{victims: s.Nodes, anyNodeFrom: r.cluster.Now() + patience/2}
	crash.kill = func(hit string) {
		r.aimed = slices.DeleteFunc(r.aimed, func(other *aimedCrash) bool { return other == crash })
		r.after(s.Hold.D(), func() {
			r.timers--
			kill(hit)
		})
	}
	r.aimed = append(r.aimed, crash)
	r.timers++
	r.after(patience, func() {
		if slices.Contains(r.aimed, crash) {
			crash.kill("at no special moment, since nothing was acknowledged in time")
		}
	})
}

func (r *run) releaseAimed(c *call) {
	for _, crash := range slices.Clone(r.aimed) {
		if slices.Contains(crash.victims, c.op.Node) || r.cluster.Now() >= crash.anyNodeFrom {
			crash.kill(fmt.Sprintf("just after %s acknowledged the %s", c.op.Node, c.op.F))
		}
	}
}

// Restart waits for the downtime that the system needs, when healing cuts a crash short.
func (r *run) Restart(s *nemesis.Strike, done func()) {
	if wait := s.Since + r.Profile.Downtime - r.cluster.Now(); wait > 0 && r.loadOver {
		r.afterTimer(wait, func() { r.Restart(s, done) })
		return
	}
	var sound []string
	finished := countdown(done)
	for _, name := range r.present(s.Nodes, func(m *member) bool { return m.dying }) {
		m := r.members[name]
		if m.dying = false; m.damaged || r.exposure(m) != nil {
			r.tryRestart(m, finished.add())
		} else {
			sound = append(sound, name)
		}
	}
	r.apply(cluster.Change{Action: cluster.Restart, Nodes: sound}, func(cluster.Event) { finished.done() })
}

// afterTimer is after, for a change to the cluster that healing must wait for.
func (r *run) afterTimer(d time.Duration, work func()) {
	r.timers++
	r.after(d, func() {
		r.timers--
		work()
	})
}

// counter calls a function once all its parts are done. It begins with one part.
type counter struct {
	parts int
	then  func()
}

func countdown(then func()) *counter { return &counter{parts: 1, then: then} }

func (c *counter) add() (done func()) {
	c.parts++
	return c.done
}

func (c *counter) done() {
	if c.parts--; c.parts == 0 {
		c.then()
	}
}

// addsUp reports whether stopping the victims now would leave more nodes out than any one fault
// asks for. Restarts can be slow, and crashes of one node each must not add up to a majority.
func (r *run) addsUp(victims []string) bool {
	out, most := slices.Clone(victims), len(victims)
	for _, outage := range r.outages {
		out, most = append(out, outage.Nodes...), max(most, len(outage.Nodes))
	}
	slices.Sort(out)
	return len(slices.Compact(out)) > most
}

func (r *run) endOutage(f *fault) {
	r.outages = slices.DeleteFunc(r.outages, func(other *fault) bool { return other == f })
}

func (r *run) endOutageWhenReady(f *fault, limit time.Duration) {
	if !r.elastic || !r.AsksReady || !r.loading || r.cluster.Now() >= limit || !slices.Contains(r.outages, f) {
		r.endOutage(f)
		return
	}
	r.apply(cluster.Change{Action: cluster.CheckReady, Nodes: f.Nodes}, func(checked cluster.Event) {
		if checked.Text == "" {
			r.endOutage(f)
		} else {
			r.after(readyPoll, func() { r.endOutageWhenReady(f, limit) })
		}
	})
}

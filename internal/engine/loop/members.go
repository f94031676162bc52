package loop

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/workloads"
)

const prepareTimeout = 10 * time.Second

type membership struct {
	members map[string]*member
	order   []*member // oldest first
	cached  *roster
	// roaming clients follow the active nodes; others keep to one node each.
	roaming bool
	// arriving counts the nodes that are being prepared or are joining.
	arriving int
	// timers counts the kills and restarts that are on the agenda.
	timers int
}

type member struct {
	name                   string
	founder                bool
	lives                  int
	up, prepared, joined   bool
	leaving, paused, dying bool
	// retired says that the node will never run again.
	retired bool
	// served says that some operation has succeeded at the node.
	served bool
	// unread says that reread has yet to be called in this life.
	unread bool
	// excusedBy is the last fault that gave it cause to exit: in the life excusedLife or, if it
	// is damaged, in any. Exited says that it did, and has yet to be restarted.
	excusedBy       nemesis.Kind
	excusedLife     int
	damaged, exited bool
	// farewell, if set, replaces the plain crash event when the node goes down.
	farewell *history.Op
}

type roster struct{ running, active []string }

func (m *member) active() bool { return m.up && m.prepared && m.joined && !m.leaving && !m.retired }

func (r *run) takesFaults(m *member) bool {
	return len(r.Victims) == 0 || !m.founder || slices.Contains(r.Victims, m.name)
}

func (r *run) takesClients(m *member) bool {
	return len(r.Served) == 0 || !m.founder || slices.Contains(r.Served, m.name)
}

func (r *run) roster() *roster {
	if r.cached == nil {
		r.cached = &roster{
			running: r.names(func(m *member) bool { return m.up }),
			active:  r.names(func(m *member) bool { return m.active() && r.takesClients(m) }),
		}
	}
	return r.cached
}

func (r *run) names(keep func(*member) bool) []string {
	var names []string
	for _, m := range r.order {
		if keep(m) {
			names = append(names, m.name)
		}
	}
	return names
}

func (r *run) addMember(name string, founder bool) *member {
	m := &member{name: name, founder: founder}
	r.members[name], r.order = m, append(r.order, m)
	return m
}

func (r *run) foundCluster() {
	_, r.roaming = r.Workload.(workloads.Joiner)
	r.roaming = r.roaming || slices.ContainsFunc(r.Schedule, func(f nemesis.Fault) bool { return f.ChangesMembers() || f.Forever })
	r.members = map[string]*member{}
	for _, name := range r.Founders {
		r.markUp(r.addMember(name, true))
	}
	for _, m := range r.order {
		r.welcome(m)
	}
}

// nodeFor returns the node for a client's turn, or "" if none is ready for it.
func (r *run) nodeFor(place int, key random.Key) string {
	if !r.roaming {
		m := r.order[place%len(r.order)]
		if len(r.Served) > 0 {
			m = r.members[r.Served[place%len(r.Served)]]
		}
		if m.up && !m.prepared {
			return ""
		}
		return m.name
	}
	// The node with the best score stays the choice when other nodes come or go.
	var best string
	var bestScore random.Key
	for _, name := range r.roster().active {
		if score := key.Named(name); score >= bestScore {
			best, bestScore = name, score
		}
	}
	return best
}

func (r *run) markUp(m *member) {
	m.up, m.prepared, r.cached = true, false, nil
	m.lives++
	r.recordEvent(m.name, events.Start, history.Null)
}

func (r *run) nodeUp(name string) {
	if m := r.members[name]; m != nil && !m.up {
		r.markUp(m)
		r.welcome(m)
		if m.lives > 1 {
			r.setOff(nemesis.Restarted, name, name+" restarted")
		}
	}
}

// welcome takes a node that has started through the workload's preparation and join.
func (r *run) welcome(m *member) {
	var ops []workloads.Op
	if preparer, ok := r.Workload.(workloads.Preparer); ok {
		ops = preparer.Prepare(r.view(r.key.Named("prepare").Named(m.name)), m.name)
	}
	r.arriving++
	r.prepare(m, m.lives, ops)
}

func (r *run) prepare(m *member, life int, ops []workloads.Op) {
	if !m.up || m.lives != life {
		r.arriving--
		return
	}
	if len(ops) == 0 {
		m.prepared, r.cached = true, nil
		r.join(m)
		// A server is not listening yet when its process has started.
		if m.unread = true; !r.AsksReady {
			r.reread(m)
		}
		return
	}
	op := ops[0]
	op.Node, op.Timeout = m.name, prepareTimeout
	r.invoke(&call{op: op, client: r.extraClient(), unrecorded: true, then: func(result history.Type, why string) {
		switch {
		case result == history.OK:
			r.prepare(m, life, ops[1:])
		case !m.up || r.loading && why == timedOut: // a fault got in the way
			r.prepare(m, life, ops)
		default:
			r.fail(fmt.Errorf("%s did not accept its %s message: %s", m.name, op.F, why))
		}
	}})
}

func (r *run) join(m *member) {
	finished := func(result history.Type, _ string) {
		m.joined, r.cached = result == history.OK, nil
		r.arriving--
	}
	joiner, ok := r.Workload.(workloads.Joiner)
	if !ok || m.joined {
		finished(history.OK, "")
		return
	}
	op, ok := joiner.Join(r.view(r.key.Named("join").Named(m.name)), m.name, m.founder)
	if !ok {
		finished(history.OK, "")
		return
	}
	op.Node = m.name
	life := m.lives
	r.after(op.After, func() {
		// A join that begins after the load could not finish before the settled line.
		if !m.up || m.lives != life || m.leaving || r.loadOver {
			finished(history.Fail, "")
			return
		}
		r.invoke(&call{op: op, client: r.extraClient(), then: finished})
	})
}

func (r *run) nodeDown(name string, why history.Value) {
	m := r.members[name]
	if m == nil || !m.up {
		return
	}
	m.up, m.paused, r.cached = false, false, nil
	if m.farewell != nil && why == history.Null {
		r.recordEvent(name, m.farewell.F, m.farewell.Value)
	} else {
		r.recordEvent(name, events.Crash, why)
	}
	r.abandonCalls(name)
}

func (r *run) nodeHalted(name, reason string) {
	m := r.members[name]
	if m == nil {
		return
	}
	r.nodeDown(name, history.Text(reason))
	if r.Profile.Downtime == 0 || r.Profile.CrashForever {
		m.retired, r.roaming = true, true
		return
	}
	if r.loadOver {
		return // a restart now would not have its time to settle
	}
	r.afterTimer(r.Profile.Downtime, func() {
		if !m.retired && !m.dying {
			r.apply(cluster.Change{Action: cluster.Restart, Nodes: []string{name}}, func(cluster.Event) {})
		}
	})
}

// remove takes a node away for good.
func (r *run) remove(m *member, farewell history.Op) {
	m.retired, m.farewell, r.cached = true, &farewell, nil
	r.apply(cluster.Change{Action: cluster.Remove, Nodes: []string{m.name}}, func(cluster.Event) {
		delete(r.members, m.name)
		r.order = slices.DeleteFunc(r.order, func(other *member) bool { return other == m })
	})
}

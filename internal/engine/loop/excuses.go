package loop

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

// restartPause keeps a node that exits at once from filling the history.
const restartPause = 100 * time.Millisecond

// exposure returns a fault in force under which the node may rightly exit, or nil.
func (r *run) exposure(m *member) *fault {
	for _, f := range r.inForce {
		if f.kind.ExcusesExit && slices.Contains(f.Nodes, m.name) {
			return f
		}
	}
	return nil
}

// excuse returns the kind of fault that lets the node misbehave now, or "".
func (r *run) excuse(m *member) nemesis.Kind {
	if f := r.exposure(m); f != nil {
		return f.Kind
	}
	// A server may notice a failed write long after it was made.
	if m.damaged || m.excusedLife == m.lives {
		return m.excusedBy
	}
	return ""
}

// nodeBroke ends the run at a node's misbehaviour, unless a fault gave it good cause.
func (r *run) nodeBroke(event cluster.Event) {
	m := r.members[event.Node]
	if m == nil || r.excuse(m) == "" || event.F == cluster.NodeLivelock {
		r.recordEvent(event.Node, event.F, history.Text(event.Text))
		if event.F != cluster.LogPattern {
			r.nodeDown(event.Node, history.Text(event.F))
			r.aborted = true
		}
		return
	}
	if event.F == cluster.LogPattern {
		r.warn(fmt.Sprintf("%s logged a line that the test forbids, which the %s fault excuses", m.name, r.excuse(m)))
		return
	}
	r.nodeDown(m.name, history.Text(fmt.Sprintf("after the %s fault: %s", r.excuse(m), text.Shorten(event.Text, longestQuote))))
	r.leaveDown(m)
}

// leaveDown decides what becomes of a node that had good cause to exit, or not to start.
func (r *run) leaveDown(m *member) {
	switch {
	case m.dying: // a crash has it too, and will restart it
	case m.damaged:
		m.retired, r.roaming, r.cached = true, true, nil
	default:
		m.exited = true
		r.afterTimer(restartPause, func() { r.revive(m) })
	}
}

// revive restarts a node that exited, once no fault gives it cause to do so again.
func (r *run) revive(m *member) {
	if m.exited && !m.retired && r.exposure(m) == nil {
		m.exited = false
		r.apply(cluster.Change{Action: cluster.Restart, Nodes: []string{m.name}}, func(cluster.Event) {})
	}
}

// tryRestart restarts a node that may rightly refuse.
func (r *run) tryRestart(m *member, done func()) {
	r.attempt(cluster.Change{Action: cluster.Restart, Nodes: []string{m.name}}, func(restarted cluster.Event) {
		if restarted.Err != nil {
			r.warn(fmt.Sprintf("%s refused to start, as it may after a disk fault", m.name))
			r.leaveDown(m)
		}
		done()
	})
}

// noteExposure notes, as a fault starts or stops, what it lets its victims do later.
func (r *run) noteExposure(f *fault) {
	if !f.kind.ExcusesExit && !f.kind.Damages {
		return
	}
	for _, name := range r.present(f.Nodes, anyMember) {
		m := r.members[name]
		m.excusedBy, m.excusedLife, m.damaged = f.Kind, m.lives, m.damaged || f.kind.Damages
	}
}

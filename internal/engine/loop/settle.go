package loop

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/workloads"
)

const (
	readyPoll = 250 * time.Millisecond
	// quiet is how long nodes that agree must stand still before an update that they all
	// lack is taken for lost, or a node that refuses to answer for a follower.
	quiet = 10 * time.Second
)

// settle waits for the time that the test gives, or else until the nodes are ready and agree.
func (r *run) settle() {
	r.Meter.enter("settling")
	limit := r.cluster.Now() + r.Patience
	if len(r.unrecovered()) > 0 {
		limit = r.cluster.Now() + min(quiet, r.Patience) // it has had all its time already
	}
	if r.Settle > 0 {
		r.sleepUntil(r.cluster.Now() + r.Settle)
	} else {
		r.awaitReady(limit)
		r.awaitAgreement(max(limit, r.cluster.Now()+min(quiet, r.Patience)))
	}
	if !r.stopped() {
		r.recordNemesis(history.Settled, history.Null)
	}
}

func (r *run) awaitReady(limit time.Duration) {
	// A damaged node need never be ready again.
	if !r.AsksReady || len(r.names(func(m *member) bool { return m.up && m.damaged })) > 0 {
		return
	}
	for !r.stopped() {
		var whyNot string
		r.apply(cluster.Change{Action: cluster.CheckReady}, func(checked cluster.Event) { whyNot = checked.Text })
		if r.awaitCalls(); whyNot == "" {
			return
		}
		if r.cluster.Now() >= limit {
			r.warn("not every node was ready " + (limit - r.healedAt).Round(time.Second).String() + " after healing: " + whyNot)
			return
		}
		r.sleepUntil(r.cluster.Now() + readyPoll)
	}
}

// noteUpdate keeps the values that the final reads should reflect.
func (r *run) noteUpdate(c *call, result history.Type) {
	switch {
	case r.Settle > 0 || r.Traits.Reflects == nil || !r.updates(c.op) || r.kindOf(c.op) == nil:
	case result == history.OK:
		r.sure = append(r.sure, c.op.Value)
	case result == history.Info:
		r.unsure = append(r.unsure, c.op.Value)
	}
}

// awaitAgreement rehearses the final reads, outside the history, until waiting longer would change nothing.
func (r *run) awaitAgreement(limit time.Duration) {
	finisher, ok := r.Workload.(workloads.Finisher)
	if !ok || !r.Traits.Converges {
		return
	}
	var last rehearsal
	began, changed := r.cluster.Now(), r.cluster.Now()
	for r.cluster.Now() < limit && !r.stopped() {
		this := r.rehearse(finisher)
		same := last.answers != nil && maps.Equal(this.answers, last.answers)
		if last = this; !same {
			changed = r.cluster.Now()
		}
		agreed := len(slices.Compact(slices.Sorted(maps.Values(this.answers)))) <= 1
		// Two rounds must match, or an update that timed out may be in the middle of spreading.
		if same && agreed && (!this.lacking || r.cluster.Now()-changed >= quiet) {
			return
		}
		r.sleepUntil(r.cluster.Now() + min(max((r.cluster.Now()-began)/8, 50*time.Millisecond), time.Second))
	}
}

// rehearsal is what the final reads would show now.
type rehearsal struct {
	// answers holds, for each node that gave all of its own, a form in which equal ones are the same text.
	answers map[string]string
	// lacking says that an answer lacks an update, or that a node which could answer did not.
	lacking bool
}

func (r *run) rehearse(finisher workloads.Finisher) rehearsal {
	result := rehearsal{answers: map[string]string{}}
	var ask func(m *member, ops []workloads.Op, answers string)
	ask = func(m *member, ops []workloads.Op, answers string) {
		if len(ops) == 0 {
			result.answers[m.name] = answers
			return
		}
		c := &call{op: ops[0], client: r.extraClient(), unrecorded: true}
		c.op.Node, c.op.Timeout = m.name, max(c.op.Timeout, 0)
		c.then = func(outcome history.Type, _ string) {
			if outcome != history.OK {
				result.lacking = result.lacking || !m.damaged && (m.served || r.Traits.EveryNode)
				return
			}
			result.lacking = result.lacking || r.Traits.Reflects != nil && !r.Traits.Reflects(c.answer, r.sure, r.unsure)
			ask(m, ops[1:], answers+unordered(c.answer)+"\n")
		}
		r.invoke(c)
	}
	for _, node := range slices.Clone(r.roster().active) {
		ask(r.members[node], finisher.Final(r.view(r.key.Named("final").Named(node)), node), "")
	}
	r.awaitCalls()
	return result
}

// unordered returns the text of a value, with a list's elements sorted.
func unordered(value history.Value) string {
	elements, isList := value.List()
	if !isList {
		return string(value)
	}
	slices.Sort(elements)
	var sorted strings.Builder
	for _, element := range elements {
		sorted.WriteString(string(element) + " ")
	}
	return sorted.String()
}

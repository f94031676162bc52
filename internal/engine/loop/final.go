package loop

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

const (
	// A node gets finalTries at an operation, or fewTries where there is little hope.
	finalTries, fewTries = 10, 2
	finalPause           = 500 * time.Millisecond
)

// finale is the state of the final operations. Each must succeed at some node, and
// every node is asked; one that refuses what another has answered is a follower.
type finale struct {
	// answered holds the operations that have succeeded anywhere. The zero one stands for a whole drain.
	answered map[finalOp]bool
	busy     int
	limit    time.Duration
}

type finalOp struct {
	f          string
	key, value history.Value
}

// finalist is one node's way through its final operations.
type finalist struct {
	*finale
	node     *member
	ops      []workloads.Op
	failures int
	// gaveUp says that the node is asked only what no other has answered.
	gaveUp bool
}

// finish performs the final operations, one after another at each active node.
func (r *run) finish() {
	r.Meter.enter("final reads")
	shared := &finale{answered: map[finalOp]bool{}, limit: max(r.healedAt+r.Patience, r.cluster.Now()+min(quiet, r.Patience))}
	for _, node := range slices.Clone(r.roster().active) {
		f := &finalist{finale: shared, node: r.members[node]}
		if finisher, ok := r.Workload.(workloads.Finisher); ok {
			f.ops = finisher.Final(r.view(r.key.Named("final").Named(node)), node)
		}
		shared.busy++
		r.finishNext(f)
	}
	r.await(func() bool { return shared.busy == 0 })
}

func (r *run) finishNext(f *finalist) {
	for f.gaveUp && len(f.ops) > 0 && f.answered[idOf(f.ops[0])] {
		f.ops = f.ops[1:]
	}
	drainer, drains := r.Workload.(workload.Drainer)
	switch {
	case !f.node.up:
	case len(f.ops) > 0:
		r.finishWith(f, f.ops[0], idOf(f.ops[0]))
		return
	case drains && (!f.gaveUp || !f.answered[finalOp{}]):
		if op, more := drainer.Drain(r.view(r.key.Named("drain").With(uint64(r.lines))), f.node.name); more {
			r.after(op.After, func() { r.finishWith(f, op, finalOp{}) })
			return
		}
		f.answered[finalOp{}] = f.answered[finalOp{}] || f.failures == 0
	}
	f.busy--
}

func idOf(op workloads.Op) finalOp { return finalOp{op.F, op.Key, op.Value} }

func (r *run) finishWith(f *finalist, op workloads.Op, id finalOp) {
	op.Node, op.Timeout = f.node.name, max(op.Timeout, 0)
	r.invoke(&call{op: op, client: r.extraClient(), needed: true, then: func(result history.Type, why string) {
		if result == history.OK {
			if f.failures = 0; id != (finalOp{}) {
				f.answered[id], f.ops = true, f.ops[1:]
			}
			r.finishNext(f)
			return
		}
		f.failures++
		// A follower refuses. A node that used to answer and now says nothing is hung.
		owesAnswer := !f.node.damaged && (r.Traits.EveryNode || r.Untested || why == timedOut && f.node.served)
		switch {
		case r.triesAgain(f, f.answered[id], owesAnswer):
			r.after(finalPause, func() { r.finishNext(f) })
		case f.answered[id] && !owesAnswer:
			if !f.gaveUp {
				f.gaveUp, r.conditions.Refusing = true, append(r.conditions.Refusing, op.Node)
			}
			r.finishNext(f)
		default:
			r.conditions.Unfinished = append(r.conditions.Unfinished, op.Node)
			f.busy--
		}
	}})
}

func (r *run) triesAgain(f *finalist, answeredElsewhere, owesAnswer bool) bool {
	switch {
	case r.Untested:
	case len(r.unrecovered()) > 0:
		return f.failures < fewTries
	case r.cluster.Now() < f.limit && (!answeredElsewhere || owesAnswer && r.Settle == 0):
		return true
	case !owesAnswer && (!f.node.served || f.node.damaged):
		return f.failures < fewTries
	}
	return f.failures < finalTries
}

// reread asks a node that has restarted for what it holds, before new updates cover up a loss.
func (r *run) reread(m *member) {
	const most = 16
	m.unread = false
	finisher, ok := r.Workload.(workloads.Finisher)
	if !ok || !r.Rereads || !r.Traits.Overwrites || !r.loading || m.lives < 2 || !m.active() || !r.takesClients(m) {
		return
	}
	ops := finisher.Final(r.view(r.key.Named("reread").Named(m.name)), m.name)
	for _, op := range ops[:min(len(ops), most)] {
		op.Node, op.Timeout = m.name, max(op.Timeout, 0)
		c := &call{op: op, client: r.extraClient(), probe: true}
		r.keepSession(c)
		r.invoke(c)
	}
}

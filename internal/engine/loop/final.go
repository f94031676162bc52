package loop

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/workloads"
)

const (
	finalTries = 10
	finalPause = 500 * time.Millisecond
)

// finish performs the final operations, one after another at each active node.
func (r *run) finish() {
	finisher, ok := r.Workload.(workloads.Finisher)
	if !ok {
		return
	}
	r.Meter.enter("final reads")
	busy := 0
	for _, node := range slices.Clone(r.roster().active) {
		busy++
		r.finishAt(node, finisher.Final(r.view(r.key.Named("final").Named(node)), node), 1, func() { busy-- })
	}
	r.await(func() bool { return busy == 0 })
}

func (r *run) finishAt(node string, ops []workloads.Op, try int, done func()) {
	if m := r.members[node]; len(ops) == 0 || m == nil || !m.up {
		done()
		return
	}
	op := ops[0]
	op.Node, op.Timeout = node, max(op.Timeout, 0)
	r.invoke(&call{op: op, client: r.extraClient(), needed: true, then: func(result history.Type, _ string) {
		switch {
		case result == history.OK:
			r.finishAt(node, ops[1:], 1, done)
		case try < finalTries:
			r.after(finalPause, func() { r.finishAt(node, ops, try+1, done) })
		default:
			r.conditions.Unfinished = append(r.conditions.Unfinished, node)
			done()
		}
	}})
}

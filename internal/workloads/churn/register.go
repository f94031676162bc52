package churn

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

const (
	// Writes come only in the first δ of every cycle. The next write repairs a stale
	// copy, so the quiet rest of the cycle is what lets reads find it.
	cycleDeltas = 4
	// In one cycle of stormPeriod they come in bursts. The others have lone writes,
	// since a joiner that hears any one of a burst shows nothing by missing the rest.
	stormPeriod  = 4
	largestBurst = 4
)

// register writes 1, 2, 3 and so on.
type register struct {
	finalRead
	delta   time.Duration
	written int64
	// stormy holds the joiners that entered during a burst.
	stormy map[string]bool
}

func newRegister(setup workload.Setup) workloads.Workload {
	return &register{delta: setup.Params.Duration("delta"), stormy: map[string]bool{}}
}

func (r *register) write() workloads.Op {
	r.written++
	return workloads.Op{F: "write", Value: history.Int(r.written)}
}

// opens reports whether this is the first δ of so many cycles.
func (r *register) opens(cluster workloads.Cluster, cycles time.Duration) bool {
	return cluster.Now()/r.delta%(cycles*cycleDeltas) == 0
}

func (r *register) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if !r.opens(cluster, 1) {
		return read, true
	}
	first := r.write()
	if r.opens(cluster, stormPeriod) {
		for range cluster.Rand().IntN(largestBurst) {
			invokeAt(cluster, turn.Node, r.write())
		}
	}
	return first, true
}

func (r *register) Join(cluster workloads.Cluster, node string, founder bool) (workloads.Op, bool) {
	if !founder && r.opens(cluster, stormPeriod) {
		r.stormy[node] = true
		invokeAt(cluster, "", r.write())
	}
	return join, !founder
}

// Observe has a node that joined during a burst write, which tries what it knows of the order of the writes.
func (r *register) Observe(cluster workloads.Cluster, line history.Op) {
	if readNewcomer(cluster, line) && r.stormy[line.Node] {
		op := r.write()
		op.Node = line.Node
		cluster.Invoke(op)
	}
	if line.F == join.F && line.Type != history.Invoke {
		delete(r.stormy, line.Node)
	}
}

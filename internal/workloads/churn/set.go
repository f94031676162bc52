package churn

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// An update that times out may take effect at any later time, after which the model
// allows nearly anything of its value. So the set keeps taking new values. Each is
// added and removed in turn for a while, and at last removed to keep reads short.
const (
	// A new value comes every deltasPerValue, but takes at least leastTurnsPerValue.
	deltasPerValue     = 4
	leastTurnsPerValue = 4
	keptValues         = 8
	// flipChance is the chance that a successful update is followed by its opposite.
	flipChance = 0.75
	// One join in joinsPerBurst sets off updates of the newest values.
	joinsPerBurst = 8
	burstValues   = 3
)

type set struct {
	finalRead
	delta         time.Duration
	turnsPerValue int
	// newest is the last value that a turn added.
	newest int64
}

func newSet(setup workload.Setup) workloads.Workload {
	delta := setup.Params.Duration("delta")
	return &set{delta: delta, turnsPerValue: max(leastTurnsPerValue, int(setup.Rate*deltasPerValue*delta.Seconds()))}
}

func update(add bool, value int64) workloads.Op {
	if add {
		return workloads.Op{F: "add", Value: history.Int(value)}
	}
	return workloads.Op{F: "remove", Value: history.Int(value)}
}

func (s *set) Next(_ workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	switch value := int64(turn.Number / s.turnsPerValue); {
	case turn.Number%s.turnsPerValue == 1:
		s.newest = value
		return update(true, value), true
	case turn.Number%s.turnsPerValue == 3 && value >= keptValues:
		return update(false, value-keptValues), true
	}
	return read, true
}

func (s *set) Join(cluster workloads.Cluster, _ string, founder bool) (workloads.Op, bool) {
	if rng := cluster.Rand(); !founder && rng.IntN(joinsPerBurst) == 0 {
		for value := max(0, s.newest-burstValues+1); value <= s.newest; value++ {
			invokeAt(cluster, "", update(rng.IntN(2) == 0, value))
		}
	}
	return join, !founder
}

// Observe flips a value at the same node, if it can, since a node's repeated updates are easily mistaken for each other.
func (s *set) Observe(cluster workloads.Cluster, line history.Op) {
	if readNewcomer(cluster, line) || line.Type != history.OK || line.F == read.F {
		return
	}
	rng := cluster.Rand()
	if value, _ := line.Value.Int(); value > s.newest-keptValues+1 && rng.Float64() < flipChance {
		op := update(line.F == "remove", value)
		// Half wait long enough for a node that missed this update to finish its join and be read.
		op.After = time.Duration(rng.IntN(2)) * 2 * s.delta
		invokeAt(cluster, line.Node, op)
	}
}

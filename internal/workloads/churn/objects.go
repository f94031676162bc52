package churn

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/workloads"
)

// register writes 1, 2, 3 and so on.
type register struct{ written int64 }

func (r *register) update(workloads.Cluster) workloads.Op {
	r.written++
	return workloads.Op{F: "write", Value: history.Int(r.written)}
}

func (*register) chore(int) (workloads.Op, bool) { return workloads.Op{}, false }

// An update that times out may take effect at any later time, after which the model
// allows nearly anything of its value. So the set's updates go to a window of values
// that slides upwards, and old values are removed to keep reads short.
const (
	windowValues  = 3
	turnsPerValue = 30
	keptValues    = 6
)

type set struct{ rate float64 }

// update slides the window by the time, which shrinking leaves alone.
func (s set) update(cluster workloads.Cluster) workloads.Op {
	rng := cluster.Rand()
	lowest := int64(cluster.Now().Seconds() * s.rate / turnsPerValue)
	return workloads.Op{F: []string{"add", "remove"}[rng.IntN(2)], Value: history.Int(lowest + rng.Int64N(windowValues))}
}

func (set) chore(turn int) (workloads.Op, bool) {
	oldest := turn/turnsPerValue - keptValues
	return workloads.Op{F: "remove", Value: history.Int(int64(oldest))}, turn%turnsPerValue == 0 && oldest >= 0
}

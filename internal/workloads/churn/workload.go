// Package churn holds the workloads for a regular register and a weak set whose
// nodes keep arriving and leaving. Their races need updates in flight as a node
// enters, so each join sets off a burst, and the newcomer is tried as it ends.
package churn

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Register is the workload of reads and writes.
var Register = define("regular-register", "reads and writes at nodes that come and go, in bursts around their joins",
	func(workload.Setup) object { return &register{} })

// Set is the workload that adds and removes the same values again and again.
var Set = define("weak-set", "adds, removes and reads of a few values at nodes that come and go, in bursts around their joins",
	func(setup workload.Setup) object { return set{rate: setup.Rate} })

// requestLag covers the time between a simulated node's start and its join. It
// lengthens the window in which churn must spare a node, or a schedule right at
// the bound would take the last one just before it became active.
const requestLag = 20 * time.Microsecond

const (
	// One turn in turnsPerUpdate is an update, and one join in joinsPerBurst sets off
	// a burst. More would hide a stale copy, which the next update repairs.
	turnsPerUpdate = 5
	joinsPerBurst  = 4
	largestBurst   = 4
)

var read = workloads.Op{F: "read", Returns: true}

// object is what the two workloads do differently.
type object interface {
	update(cluster workloads.Cluster) workloads.Op
	// chore returns an operation that the turn must perform, if it has one.
	chore(turn int) (workloads.Op, bool)
}

func define(name, doc string, newObject func(workload.Setup) object) workload.Definition {
	return workload.Definition{
		Name: name, Doc: doc, Model: name, Terms: terms,
		Params: []params.Spec{{Name: "delta", Kind: params.Duration, Default: "100ms", Min: 0.001, Max: 3600, Doc: "the bound on a message's delay"}},
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return &load{object: newObject(setup), delta: setup.Params.Duration("delta")}, nil
		},
	}
}

func terms(setup workload.Setup) workload.Terms {
	delta := setup.Params.Duration("delta")
	window := 3*delta + requestLag
	profile := nemesis.Profile{Delay: delta, Lossless: true, ChurnWindow: window, ChurnBound: 1 / window.Seconds()}
	if profile.ChurnRate = 0.95 * profile.ChurnBound; setup.Real {
		// A real process takes time to start, during which it is not yet joining.
		profile.ChurnRate = 0.5 * profile.ChurnBound
	}
	return workload.Terms{Profile: profile, Timeout: max(time.Second, 4*delta), Settle: 4 * delta}
}

type load struct {
	object
	delta time.Duration
}

func (l *load) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if op, due := l.chore(turn.Number); due {
		return op, true
	}
	if cluster.Rand().IntN(turnsPerUpdate) == 0 {
		return l.update(cluster), true
	}
	return read, true
}

func (l *load) Join(cluster workloads.Cluster, _ string, founder bool) (workloads.Op, bool) {
	if founder {
		return workloads.Op{}, false
	}
	if rng := cluster.Rand(); rng.IntN(joinsPerBurst) == 0 {
		l.burst(cluster, rng)
	}
	return workloads.Op{F: "join", Timeout: workloads.Forever}, true
}

// burst makes updates that overlap this join, and come just before the next.
func (l *load) burst(cluster workloads.Cluster, rng *rand.Rand) {
	active := cluster.Active()
	if len(active) == 0 {
		return
	}
	begin := rng.Float64() * 2
	for range 1 + rng.IntN(largestBurst) {
		op := l.update(cluster)
		op.Node, op.After = active[rng.IntN(len(active))], time.Duration((begin+rng.Float64())*float64(l.delta))
		cluster.Invoke(op)
	}
}

// Observe tries a node that has just joined: its copy by a read, and now and then
// what it knows of the order of updates by one of its own.
func (l *load) Observe(cluster workloads.Cluster, line history.Op) {
	if line.F != "join" || line.Type != history.OK {
		return
	}
	ops := []workloads.Op{read}
	if cluster.Rand().IntN(joinsPerBurst) == 0 {
		ops = append(ops, l.update(cluster))
	}
	for _, op := range ops {
		op.Node = line.Node
		cluster.Invoke(op)
	}
}

func (*load) Final(workloads.Cluster, string) []workloads.Op { return []workloads.Op{read} }

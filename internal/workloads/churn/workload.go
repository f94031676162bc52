// Package churn holds the workloads for a regular register and a weak set whose
// nodes keep arriving and leaving. Their races need updates in flight as a node
// enters, so joins set off updates, and each newcomer is read as its join ends.
package churn

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Register is the workload of reads and writes.
var Register = define("regular-register", "reads and writes at nodes that come and go, in bursts around their joins", true, newRegister)

// Set is the workload that adds and removes the same values again and again.
var Set = define("weak-set", "adds, removes and reads at nodes that come and go, each value many times", false, newSet)

// requestLag covers the time between a simulated node's start and its join request. It
// lengthens the window in which churn must spare a node, or a schedule right at
// the bound would take the last one just before it became active.
const requestLag = 20 * time.Microsecond

var (
	read = workloads.Op{F: "read", Returns: true}
	join = workloads.Op{F: "join", Timeout: workloads.Forever}
)

func define(name, doc string, overwrites bool, newWorkload func(workload.Setup) workloads.Workload) workload.Definition {
	return workload.Definition{
		Name: name, Doc: doc, Model: name, Terms: terms, Overwrites: overwrites,
		Params: []params.Spec{{Name: "delta", Kind: params.Duration, Default: "100ms", Min: 0.001, Max: 3600, Doc: "the bound on a message's delay"}},
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return newWorkload(setup), nil
		},
	}
}

func terms(setup workload.Setup) workload.Terms {
	delta := setup.Params.Duration("delta")
	window := 3*delta + requestLag
	profile := nemesis.Profile{Delay: delta, Lossless: true, ChurnWindow: window, ChurnBound: 1 / window.Seconds()}
	// From three quarters of the bound, the average node is active for less time than
	// an update takes. Bursts of Poisson churn still go right up to it.
	if profile.ChurnRate = 0.7 * profile.ChurnBound; setup.Real {
		// A real process takes time to start, during which it is not yet joining.
		profile.ChurnRate = 0.4 * profile.ChurnBound
	}
	return workload.Terms{Profile: profile, Timeout: max(time.Second, 4*delta), Settle: 4 * delta}
}

// invokeAt performs op at the node or, if that is not active, at any that is.
func invokeAt(cluster workloads.Cluster, node string, op workloads.Op) {
	active := cluster.Active()
	if len(active) == 0 {
		return
	}
	if op.Node = node; !slices.Contains(active, node) {
		op.Node = active[cluster.Rand().IntN(len(active))]
	}
	cluster.Invoke(op)
}

// readNewcomer reads at a node whose join the line completes, and reports whether it is one.
func readNewcomer(cluster workloads.Cluster, line history.Op) bool {
	if line.F != join.F || line.Type != history.OK {
		return false
	}
	op := read
	op.Node = line.Node
	cluster.Invoke(op)
	return true
}

type finalRead struct{}

func (finalRead) Final(workloads.Cluster, string) []workloads.Op { return []workloads.Op{read} }

package workload

import "github.com/faultline/faultline/workloads"

// Drainer is a workload whose final operations depend on the answers so far.
type Drainer interface {
	// Drain returns a node's next final operation, or false when it has no more. It is
	// called after any from Final. One that fails is not repeated, and Op.After delays it.
	Drain(cluster workloads.Cluster, node string) (workloads.Op, bool)
}

// Prober is a workload whose Next is of no use once the load is over.
type Prober interface {
	// Probe is Next for the turns that test recovery.
	Probe(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool)
}

// Classifier is a workload with updates that return an answer, such as transactions.
// In any other, an update is an operation that returns nothing.
type Classifier interface {
	// Updates reports whether the operation changes the system.
	Updates(op workloads.Op) bool
}

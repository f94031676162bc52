// Package workloads defines what clients do during a run.
//
// A workload is pure: it draws randomness only from [Cluster.Rand] and does not
// depend on map order, so a seed repeats it. The run loop calls it from one
// goroutine. Beyond [Workload], it implements only the capabilities it needs.
package workloads

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// Workload makes the operations of a run.
type Workload interface {
	// Next returns the operation for a turn, or false to let the turn pass.
	Next(cluster Cluster, turn Turn) (Op, bool)
}

// Turn is one chance for an idle client to act. Turns come at the test's rate.
type Turn struct {
	// Number is unique in the run and stays the same when shrinking removes other
	// turns, which makes it a good value to write. It starts at 1.
	Number int
	// Client is the client's place, from 0 to one less than the number of clients.
	Client int
	// Node is where the operation goes, unless it names a node itself.
	Node string
}

// Op is an operation to perform.
type Op struct {
	// F names the operation, such as "read".
	F string
	// Key and Value are its arguments.
	Key, Value history.Value
	// Returns says that the completion holds the node's answer, not Value again.
	Returns bool
	// Node, if set, is where the operation goes.
	Node string
	// After delays an operation from Cluster.Invoke or Joiner.Join.
	After time.Duration
	// Timeout, if set, replaces the test's. With Forever the client waits as long
	// as the node and the run last.
	Timeout time.Duration
}

// Forever is the Timeout of an operation that never times out.
const Forever time.Duration = -1

// Cluster is a workload's view of the run. Only faultline implements it, and may add methods.
type Cluster interface {
	// Now returns the time since the run began.
	Now() time.Duration
	// Rand returns a stream for this call into the workload alone.
	Rand() *rand.Rand
	// Running returns the nodes that are up, oldest first. Do not change or keep it.
	Running() []string
	// Active returns those of them that have joined and are not leaving.
	Active() []string
	// Invoke performs an extra operation at op.Node, by a client of its own. It is
	// dropped if the load has stopped or the node is down when it falls due.
	Invoke(op Op)
}

// Beginner is a workload that acts when the load and the faults begin.
type Beginner interface {
	// Begin is called once, after the founders have joined.
	Begin(cluster Cluster)
}

// Preparer is a workload that tells a node something each time it starts.
type Preparer interface {
	// Prepare returns operations that the history leaves out, such as a topology.
	Prepare(cluster Cluster, node string) []Op
}

// Joiner is a workload whose nodes must join before they serve clients.
type Joiner interface {
	// Join returns the operation whose success makes a new node active, or false
	// if it is active at once. The load begins once the founders' joins are over.
	Join(cluster Cluster, node string, founder bool) (Op, bool)
}

// Leaver is a workload whose nodes say goodbye when churn makes them leave.
type Leaver interface {
	// Leave returns the operation after which the node is stopped, or false to stop it now.
	Leave(cluster Cluster, node string) (Op, bool)
}

// Observer is a workload that follows the history.
type Observer interface {
	// Observe is called with each line as it is recorded.
	Observe(cluster Cluster, line history.Op)
}

// Finisher is a workload with final operations, once the system has settled.
type Finisher interface {
	// Final returns them for one active node. Each is tried a few times, until it succeeds.
	Final(cluster Cluster, node string) []Op
}

package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/occ"
	"github.com/faultline/faultline/internal/workloads/transactions"
)

var occSystem = System{
	System:   occ.System,
	Doc:      "a sharded store of lists: strictly serializable transactions by optimistic concurrency control and two-phase commit",
	Workload: transactions.ListAppend.Name,
	Bugs: []Bug{
		{occ.NoWriteCheck, "does not check that a list which it writes is unchanged, and so loses updates"},
		{occ.NoReadLocks, "checks what a transaction read but does not lock it, and so allows write skew"},
		{occ.CommitOnTimeout, "commits when the coordinator is silent, and so shows aborted writes"},
	},
	Sim: Defaults{
		Nodes: 3, Clients: 10, Rate: 200, Duration: 10 * time.Second,
		Faults: []nemesis.Kind{nemesis.Partition, nemesis.Crash, nemesis.Pause, nemesis.Delay, nemesis.Loss, nemesis.Duplicate, nemesis.Reorder},
	},
}

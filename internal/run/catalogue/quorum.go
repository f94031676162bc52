package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/quorum"
	registers "github.com/faultline/faultline/internal/workloads/register"
)

var quorumSystem = System{
	System:   quorum.System,
	Doc:      "a multi-writer ABD register: linearizable reads and writes through majorities, with durable replicas",
	Workload: registers.Definition.Name,
	Bugs: []Bug{
		{quorum.ReadOne, "answers a read from its own replica"},
		{quorum.NoWriteBack, "returns the newest value without first storing it at a majority"},
		{quorum.AckBeforeStore, "acknowledges a write before it is durable"},
		{quorum.CountsDuplicates, "counts a replica again each time it answers"},
		{quorum.NoSync, "acknowledges a write that it has not synced"},
	},
	BugFaults: map[string][]nemesis.Kind{quorum.NoSync: {nemesis.PowerLoss}},
	Sim:       Defaults{Nodes: 5, Clients: 10, Rate: 100, Duration: 10 * time.Second, Faults: quorumFaults},
}

// quorumFaults leaves out the clock, which the nodes never read, and churn, as the members are fixed.
var quorumFaults = []nemesis.Kind{
	nemesis.Partition, nemesis.Crash, nemesis.Pause, nemesis.Delay, nemesis.Loss, nemesis.Duplicate, nemesis.Reorder,
}

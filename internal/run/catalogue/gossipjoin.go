package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/gossipjoin"
	"github.com/faultline/faultline/internal/workloads/discovery"
)

var gossipJoinFaults = []nemesis.Kind{
	nemesis.Churn, nemesis.Crash, nemesis.Partition, nemesis.Delay, nemesis.Loss, nemesis.Duplicate, nemesis.Reorder,
}

var gossipJoinSystem = System{
	System:   gossipjoin.System,
	Doc:      "the Join-Protocol: nodes join through hints and gossip every name that they know",
	Workload: discovery.Definition.Name,
	Bugs: []Bug{
		{gossipjoin.AsksOnce, "sends its join request only once"},
		{gossipjoin.OnePeer, "gossips to one node a round, which is too slow for the bound"},
		{gossipjoin.ReplacesWorld, "takes any world with a new name in place of its own"},
		{gossipjoin.TrustsHints, "counts its hints as members, although they may not have asked to join"},
		{gossipjoin.MergesOnce, "merges a world only while it is joining"},
	},
	Sim: Defaults{
		Nodes: 12, Clients: 1, Rate: 1, Duration: 2 * time.Second,
		Faults: gossipJoinFaults, Always: []nemesis.Kind{nemesis.Churn, nemesis.Delay},
	},
	Real: Defaults{
		Nodes: 6, Clients: 1, Rate: 1, Duration: 10 * time.Second, Faults: gossipJoinFaults,
		Params: map[string]string{"gossip": "200ms", "d": "250ms"},
	},
}

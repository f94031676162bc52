package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/cup"
	"github.com/faultline/faultline/internal/workloads/consensus"
)

var cupFaults = []nemesis.Kind{nemesis.Churn, nemesis.Crash, nemesis.Delay}

var cupSystem = System{
	System:   cup.System,
	Doc:      "CUP: early-deciding uniform consensus among nodes that do not know who takes part",
	Workload: consensus.Definition.Name,
	Bugs: []Bug{
		{cup.OneRound, "decides on the least value of the first round"},
		{cup.FailureAsLeave, "treats a crash like a leave, although others may have heard more from the node"},
		{cup.SilentDecision, "decides without telling the others to stop waiting for it"},
		{cup.TakesMaximum, "adopts the greatest value of a round"},
		{cup.FixedRounds, "runs a round for each node that could crash, whether or not any does"},
	},
	Sim: Defaults{
		Nodes: 7, Clients: 8, Rate: 25, Duration: 4 * time.Second,
		Faults: cupFaults, Always: []nemesis.Kind{nemesis.Churn, nemesis.Delay},
	},
	Real: Defaults{
		Nodes: 5, Clients: 16, Rate: 8, Duration: 10 * time.Second, Faults: cupFaults,
		Params: map[string]string{"delta": "250ms", "spread": "300ms"},
	},
}

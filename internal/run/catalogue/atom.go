package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/atom"
	"github.com/faultline/faultline/internal/workloads/atomicbroadcast"
)

var atomFaults = []nemesis.Kind{nemesis.Churn, nemesis.Crash, nemesis.Delay, nemesis.Skew}

var atomSystem = System{
	System:   atom.System,
	Doc:      "Atom: atomic broadcast in time slots, whose latency joins and leaves do not raise",
	Workload: atomicbroadcast.Definition.Name,
	Bugs: []Bug{
		{atom.NoConsensus, "delivers whatever reached it, without agreeing on when a sender crashed"},
		{atom.EarlyDelivery, "delivers a slot before the next one can show that others missed part of it"},
		{atom.IgnoresSkew, "ends a slot without waiting for slow clocks"},
		{atom.HastyLeave, "leaves without sending its last slot's messages"},
		{atom.NeverAbstains, "stays silent about a crash that it did not notice, so the others wait for it"},
		{atom.JoinsStall, "holds delivery back for a slot when a node joins"},
		{atom.PublishedBuffer, "delivers from its own buffer in place of each sender's"},
		{atom.PublishedLateInit, "lets a late CUP-INIT with a lower slot reopen a running instance"},
		{atom.PublishedEarlyLeave, "tells CUP of a leave only if the instance is already running"},
		{atom.PublishedLastLeaver, "stops delivering when asked to leave, so the last messages are lost if all leave"},
	},
	Sim: Defaults{
		Nodes: 7, Clients: 4, Rate: 100, Duration: 5 * time.Second,
		Faults: atomFaults, Always: []nemesis.Kind{nemesis.Churn, nemesis.Delay, nemesis.Skew},
	},
	Real: Defaults{
		Nodes: 5, Clients: 4, Rate: 30, Duration: 10 * time.Second, Faults: atomFaults,
		Params: map[string]string{"delta": "250ms", "theta": "300ms", "gamma": "100ms"},
	},
}

package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/multichord"
	"github.com/faultline/faultline/internal/workloads/lookup"
)

var multichordSystem = System{
	System:   multichord.System,
	Doc:      "MultiChord: a Chord ring whose lookups stay right while nodes join and crash",
	Workload: lookup.Definition.Name,
	Params:   multichord.Params,
	Bugs: []Bug{
		{multichord.RenewsHearsay, "gives every finger that it hears of a fresh expiry, so crashed nodes are passed round for ever"},
		{multichord.InclusivePredecessor, "counts a node as a predecessor of its own id"},
		{multichord.EarlyAck, "becomes active before its join's lookups have completed"},
		{multichord.TruncateMax, "truncates expiry times by their maximum, so no finger expires"},
		{multichord.InfiniteRefresh, "sends its own entry to its neighbours with an infinite expiry"},
		{multichord.ReusedRequestIDs, "never marks a request id as used, so only its first lookup is answered"},
		{multichord.DeafJoiner, "ignores blocks while it joins, so its fingers expire during a long join-wait (60s with this bug)"},
		{multichord.LostLocalLookup, "never answers a lookup that needs no messages"},
	},
	BugParams: map[string]map[string]string{multichord.DeafJoiner: {"join-wait": "1m0s"}},
	Sim: Defaults{
		// These clients keep up the rate even if every lookup times out.
		Nodes: 64, Clients: 48, Rate: 10, Duration: 150 * time.Second,
		Faults: []nemesis.Kind{nemesis.Churn, nemesis.Crash, nemesis.Delay, nemesis.Duplicate, nemesis.Reorder},
		Always: []nemesis.Kind{nemesis.Churn, nemesis.Delay},
		Params: map[string]string{"joinbd": "1", "failbd": "1"},
	},
	// The theorem needs 59 nodes that join one by one, which real time cannot afford.
	Real: Defaults{
		Nodes: 10, Clients: 8, Rate: 20, Duration: 20 * time.Second,
		Faults: []nemesis.Kind{nemesis.Churn, nemesis.Crash, nemesis.Delay},
		Params: map[string]string{
			"bits": "10", "c": "3", "b": "4", "d": "200ms", "gossip": "500ms", "join-wait": "1s", "expiry": "5s", "stabilize": "5s",
			"joinbd": "1", "failbd": "1",
		},
	},
}

package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/cristian"
	"github.com/faultline/faultline/internal/workloads/membership"
)

var cristianSystem = System{
	System:   cristian.System,
	Doc:      "Cristian's group membership: nodes agree on who is up, by heartbeats on synchronised clocks",
	Workload: membership.Definition.Name,
	Bugs: []Bug{
		{cristian.NoSelfRemoval, "carries on after it has missed a deadline"},
		{cristian.NoStartupFilter, "heeds messages that are stamped before its own start-up time"},
		{cristian.KeepsHeartbeat, "keeps its old heartbeat when a new group is called"},
		{cristian.SlowHeartbeat, "beats at one and a half times d_h, so failures are detected late"},
		{cristian.NoRelay, "trusts a broadcast to reach all or none, although its sender may crash between two sends"},
		{cristian.NoRepeat, "trusts a new_gp to reach a node that starts just after it was sent"},
		{cristian.ReversedApt, "handles a message as soon as it comes, not d_u before its deadline"},
	},
	Sim: Defaults{
		Nodes: 5, Clients: 1, Rate: 1, Duration: 20 * time.Second,
		Faults: []nemesis.Kind{nemesis.Crash, nemesis.Delay, nemesis.Skew, nemesis.Duplicate, nemesis.Reorder},
		Always: []nemesis.Kind{nemesis.Crash, nemesis.Delay, nemesis.Skew},
	},
	Real: Defaults{
		Clients: 1, Rate: 1, Duration: 20 * time.Second,
		Params: map[string]string{"d_h": "800ms", "d_n": "1s", "d_u": "150ms", "d_c": "800ms", "d_r": "1s", "epsilon": "100ms"},
	},
}

package catalogue

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/churn"
	churnload "github.com/faultline/faultline/internal/workloads/churn"
)

var (
	churnBugs = []Bug{
		{churn.NoInitialWait, "asks for copies as soon as it enters, and so misses an update that is in flight"},
		{churn.DeafJoiner, "ignores updates while it joins"},
		{churn.EarlyAck, "acknowledges an update after half of delta"},
	}
	churnReal = Defaults{Clients: 5, Rate: 10, Duration: 20 * time.Second, Params: map[string]string{"delta": "250ms"}}
)

func churnSim(duration time.Duration) Defaults {
	return Defaults{
		Nodes: 5, Clients: 5, Rate: 10, Duration: duration,
		Faults: []nemesis.Kind{nemesis.Churn, nemesis.Delay, nemesis.Reorder}, Always: []nemesis.Kind{nemesis.Churn, nemesis.Delay},
	}
}

var churnRegisterSystem = System{
	System:   churn.Register,
	Doc:      "a regular register that keeps its value while all of its nodes are replaced",
	Workload: churnload.Register.Name,
	Bugs:     append(churnBugs, Bug{churn.SkipInquiry, "asks for no copies if it heard a write while waiting, which is safe only with one writer"}),
	Sim:      churnSim(40 * time.Second),
	Real:     churnReal,
}

var churnSetSystem = System{
	System:   churn.Set,
	Doc:      "a set that keeps its elements while all of its nodes are replaced",
	Workload: churnload.Set.Name,
	Bugs:     append(churnBugs, Bug{churn.UpdateNames, "names an update by its value, kind and author, so a joiner skips a repeated one"}),
	Sim:      churnSim(20 * time.Second),
	Real:     churnReal,
}

// Package membership is the workload in which nodes crash, restart and report their
// views. It has no operations, only the terms under which the views are judged.
package membership

import (
	"fmt"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/cristian"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

const (
	minSeconds = 0.0001
	maxSeconds = 86400
)

// Definition is the membership workload.
var Definition = workload.Definition{
	Name:  "membership",
	Doc:   "nodes crash and restart, and report each group that they join",
	Model: "membership",
	Params: []params.Spec{
		{Name: "d_h", Kind: params.Duration, Default: "400ms", Min: minSeconds, Max: maxSeconds, Doc: "the time between heartbeats"},
		{Name: "d_n", Kind: params.Duration, Default: "211ms", Min: minSeconds, Max: maxSeconds, Doc: "the notice that a new group is given"},
		{Name: "d_u", Kind: params.Duration, Default: "10ms", Max: maxSeconds, Doc: "how long before its deadline a task may run"},
		{Name: "d_c", Kind: params.Duration, Default: "200ms", Min: minSeconds, Max: maxSeconds, Doc: "the bound on a broadcast's delay, relays and skew included"},
		{Name: "d_r", Kind: params.Duration, Default: "411ms", Min: minSeconds, Max: maxSeconds, Doc: "the least time for which a crashed node stays down"},
		{Name: "epsilon", Kind: params.Duration, Min: 1e-6, Max: maxSeconds, Doc: "the bound on the difference between clocks; by default a fifth of d_c"},
	},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		if linkDelay(setup) <= 0 {
			return nil, fmt.Errorf("d_c (%s) must be more than twice epsilon (%v), or it leaves messages no time", setup.Params["d_c"], cristian.Skew(setup.Params))
		}
		return idle{}, nil
	},
	Terms: terms,
}

// linkDelay is the share of d_c for one link. A broadcast may be relayed by every
// node in turn as each crashes, and loses one skew to the clocks and one to its repeat.
func linkDelay(setup workload.Setup) time.Duration {
	return (setup.Params.Duration("d_c") - 2*cristian.Skew(setup.Params)) / time.Duration(max(1, setup.Nodes-1))
}

func terms(setup workload.Setup) workload.Terms {
	p, skew := setup.Params, cristian.Skew(setup.Params)
	longest := p.Duration("d_n") + max(p.Duration("d_n"), p.Duration("d_h")+p.Duration("d_u")) + skew
	return workload.Terms{
		// The downtime is d_r on any clock.
		Profile:     nemesis.Profile{Delay: linkDelay(setup), Skew: skew, Lossless: true, Downtime: p.Duration("d_r") + skew},
		Settle:      longest + longest/2,
		ModelParams: map[string]string{"skew": skew.String()},
	}
}

type idle struct{}

func (idle) Next(workloads.Cluster, workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{}, false
}

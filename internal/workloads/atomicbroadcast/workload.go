// Package atomicbroadcast is the workload in which nodes join a group, multicast
// numbers to it and leave.
package atomicbroadcast

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/failstop"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the atomic-broadcast workload. Its slots are barely longer than the
// delay and shorter than the skew, which lets the messages of several slots race.
var Definition = workload.Definition{
	Name:  "atomic-broadcast",
	Doc:   "nodes join, multicast and leave, and report each message that they deliver",
	Model: "atomic-broadcast",
	Params: []params.Spec{
		{Name: "delta", Kind: params.Duration, Default: "40ms", Min: 0.001, Max: 3600, Doc: "Δ, the bound on a message's delay"},
		{Name: "theta", Kind: params.Duration, Default: "50ms", Min: 0.001, Max: 3600, Doc: "Θ, the length of a slot; it must exceed delta"},
		{Name: "gamma", Kind: params.Duration, Default: "60ms", Min: 1e-6, Max: 3600, Doc: "Γ, the bound on the difference between two clocks"},
	},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return group{foundingTime: 10*time.Second + timesOf(setup.Params).join()}, nil
	},
	Terms: terms,
}

type times struct{ delta, theta, gamma time.Duration }

func timesOf(p params.Values) times {
	return times{p.Duration("delta"), p.Duration("theta"), p.Duration("gamma")}
}

func (t times) join() time.Duration { return 3*t.theta + 2*t.gamma }

func terms(setup workload.Setup) workload.Terms {
	t := timesOf(setup.Params)
	profile := failstop.Profile(setup, t.join(), 2*t.theta)
	profile.Skew = t.gamma
	recovery, latency := 4*t.delta+9*t.gamma+13*t.theta, t.delta+2*t.theta+2*t.gamma
	return workload.Terms{
		Profile: profile,
		Constraints: []checkers.Assumption{
			{Name: "theta > delta", Bound: text.Milliseconds(t.delta), Observed: text.Milliseconds(t.theta), Unit: "ms", Held: t.theta > t.delta},
		},
		// The last crash is dealt with, the last message delivered, and then its sender may leave.
		Settle: recovery + 2*latency,
	}
}

type group struct{ foundingTime time.Duration }

func (group) Next(_ workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{F: "mcast", Value: history.Of(turn.Number)}, true
}

func (g group) Join(_ workloads.Cluster, _ string, founder bool) (workloads.Op, bool) {
	if founder {
		// The load waits for the founders, so they cannot wait for ever.
		return workloads.Op{F: "join", Timeout: g.foundingTime}, true
	}
	return workloads.Op{F: "join", Timeout: workloads.Forever}, true
}

// Leave is only for a node that has joined, as the paper's application must keep to.
func (group) Leave(cluster workloads.Cluster, node string) (workloads.Op, bool) {
	return workloads.Op{F: "leave", Timeout: workloads.Forever}, slices.Contains(cluster.Active(), node)
}

// Package atomicbroadcast judges a history against the Dynamic Atomic Broadcast of
// Bar-Joseph, Keidar and Lynch, "Early-Delivery Dynamic Atomic Broadcast", section 3.
//
// The specification asks whether some order S of all delivered messages exists, and
// no node need have seen all of it. Each node delivers a contiguous run of S, so two
// deliveries in a row fix two neighbours in S. That glues the messages into chains
// (chains.go), and it remains to put the chains in an order that each sender's
// multicasts allow (order.go).
//
// For example, if n1 delivers a, b and n2 delivers b, c, then a, b, c is one chain. If
// n3 delivers a, c, no order S exists, since both b and c would directly follow a.
package atomicbroadcast

import (
	"context"
	"errors"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	noCreation          = "no-creation"
	noDuplication       = "no-duplication"
	receiveOrder        = "receive-order"
	receiveGapFreedom   = "receive-gap-freedom"
	multicastOrder      = "multicast-order"
	multicastGapFreedom = "multicast-gap-freedom"
	multicastLiveness   = "multicast-liveness"
	receiveLiveness     = "receive-liveness"
	eventualJoin        = "eventual-join"
	eventualLeave       = "eventual-leave"
	latency             = "latency"
	accurateSuspicion   = "accurate-suspicion"
)

// Model is the atomic-broadcast specification.
var Model = model.Model{
	Name:     "atomic-broadcast",
	Doc:      "nodes that join and leave each deliver a contiguous run of one order of the messages",
	Timeless: []string{noCreation, noDuplication},
	Params: []params.Spec{
		{Name: "delta", Kind: params.Duration, Max: 86400, Doc: "Δ, the bound on a message's delay; latency is judged when delta, theta and gamma are given"},
		{Name: "theta", Kind: params.Duration, Max: 86400, Doc: "Θ, the length of a slot"},
		{Name: "gamma", Kind: params.Duration, Max: 86400, Doc: "Γ, the bound on the difference between two clocks"},
		model.Slack,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		if p.Has("delta") != p.Has("theta") || p.Has("delta") != p.Has("gamma") {
			return nil, errors.New("the latency bound needs all of delta, theta and gamma; give the three or none")
		}
		delta, theta, gamma := p.Duration("delta"), p.Duration("theta"), p.Duration("gamma")
		return timing{
			given: p.Has("delta"), bound: delta + 2*theta + 2*gamma, recovery: 4*delta + 9*gamma + 13*theta,
			skew: gamma, slack: p.Duration("slack"),
		}.check, nil
	},
}

func (t timing) check(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	h, err := read(ops)
	if err != nil {
		return checkers.Result{}, err
	}
	h.judgeMembers()
	for _, g := range h.groups {
		if ctx.Err() == nil {
			g.judge(t.skew)
		}
	}
	h.Assume(checkers.Assumption{Name: "continuity", Observed: float64(h.orphans), Unit: "gaps that no member outlived", Held: h.orphans == 0})
	if t.judge(h); ctx.Err() != nil {
		h.Undecided("the check was stopped before it ended: %v", context.Cause(ctx))
	}
	if h.deliveries == 0 {
		h.Undecided("no node delivered a message")
	}
	return h.Result(), nil
}

func (g *group) judge(skew time.Duration) {
	g.judgeMulticastGaps(skew)
	g.judgeMulticastLiveness()
	if g.glue() && g.judgeOrderWithinChains() && g.judgeOrderOfChains() {
		g.judgeReceiveLiveness()
	}
}

// Package discovery judges how nodes that join through hints learn of each other.
package discovery

import (
	"context"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	holdsOwner   = "world-holds-owner"
	onlyGrows    = "world-only-grows"
	onlyJoiners  = "world-holds-only-joiners"
	joinLiveness = "join-liveness"
	convergence  = "convergence"
)

// Model is the discovery specification.
var Model = model.Model{
	Name:     "discovery",
	Doc:      "worlds only grow, joiners get in, and all live nodes know each other within 1 + log2(diameter) rounds",
	Timeless: []string{holdsOwner, onlyGrows, onlyJoiners},
	Params: []params.Spec{
		{Name: "round", Kind: params.Duration, Min: 1e-9, Max: 1e6, Doc: "the gossip period plus the delay bound; without it, nodes have until the history ends"},
		model.Slack,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		return settings{round: p.Duration("round"), slack: p.Duration("slack")}.check, nil
	},
}

type settings struct{ round, slack time.Duration }

func (s settings) check(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	var findings model.Findings
	h, err := read(ctx, ops, &findings)
	if err != nil {
		return checkers.Result{}, err
	}
	if s.round == 0 {
		findings.Warn("the bound in rounds was not judged: it needs the parameter round")
	}
	// Rounds can be counted only from a known time. Otherwise the settled line must do.
	if !h.timed || len(h.unhealed) > 0 {
		if s.round > 0 && h.settled != model.Never {
			findings.Warn("the bound in rounds was not judged: a line has no time, or a fault starts and no line stops it")
		}
		s.round = 0
	}
	if h.restarts > 0 {
		findings.Assume(checkers.Assumption{Name: "no-restarts", Observed: float64(h.restarts), Unit: "restarts"})
	}
	if h.settled != model.Never && ctx.Err() == nil {
		s.judgeJoins(h, &findings)
		s.judgeConvergence(ctx, h, &findings)
	}
	if h.timed {
		findings.Figure("diameter", h.diameters(ctx))
	}
	switch {
	case ctx.Err() != nil:
		findings = model.Findings{}
		findings.Undecided("the check was stopped before it ended: %v", context.Cause(ctx))
	case h.reports == 0:
		findings.Undecided("no node reported its world")
	}
	return findings.Result(), nil
}

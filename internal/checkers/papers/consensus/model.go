// Package consensus judges a history against Consensus with Unknown Participants,
// from Bar-Joseph, Keidar and Lynch, "Early-Delivery Dynamic Atomic Broadcast",
// sections 4 and 5.3. Each key is one instance.
package consensus

import (
	"cmp"
	"context"
	"math/big"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	uniformAgreement = "uniform-agreement"
	validity         = "validity"
	noGreaterThanOwn = "no-greater-than-own"
	termination      = "termination"
	earlyDecision    = "early-decision"
)

// Model is the consensus specification.
var Model = model.Model{
	Name:     "consensus",
	Doc:      "all who decide agree on somebody's proposal, no greater than their own, and all who stay decide early",
	Timeless: []string{validity, noGreaterThanOwn},
	Params: []params.Spec{
		{Name: "ordered", Kind: params.Bool, Default: "true", Doc: "whether a decision must be no greater than the decider's proposal; false suits Paxos and Raft"},
		model.Slack,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		return settings{ordered: p.Bool("ordered"), slack: p.Duration("slack")}.check, nil
	},
}

type settings struct {
	ordered bool
	slack   time.Duration
}

func (s settings) check(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	h, err := read(ops)
	if err != nil {
		return checkers.Result{}, err
	}
	var broken breaches
	decided, highest, worstRounds := 0, int64(0), map[int]int64{}
	for _, c := range h.instances {
		if ctx.Err() != nil {
			h.Undecided("the check was stopped before it ended: %v", context.Cause(ctx))
			break
		}
		broken.count(c)
		c.judgeTermination()
		c.judgeRounds(s.slack)
		highest = max(highest, c.highestRound())
		if decisions := c.decisions(); len(decisions) > 0 {
			decided++
			c.judgeDecisions(decisions, s.ordered)
			crashes := c.crashesBefore(decisions[len(decisions)-1].End)
			worstRounds[crashes] = max(worstRounds[crashes], c.highestRound())
		}
	}
	broken.report(&h.Findings)
	h.Figure("decided-instances", history.Of(decided))
	if h.hasRounds {
		h.Figure("worst-round", history.Int(highest))
		h.Figure("worst-round-by-crashes", history.Of(worstRounds))
	}
	if decided == 0 {
		h.Undecided("no node decided")
	}
	return h.Result(), nil
}

// decisions returns the proposals that completed, earliest first.
func (c *instance) decisions() []proposal {
	decided := slices.DeleteFunc(slices.Clone(c.proposals), func(p proposal) bool { return p.Outcome != history.OK })
	slices.SortFunc(decided, func(a, b proposal) int { return cmp.Compare(a.End, b.End) })
	return decided
}

func (c *instance) judgeDecisions(decisions []proposal, ordered bool) {
	proposedAt := map[history.Value]int{}
	for _, p := range slices.Backward(c.proposals) {
		proposedAt[p.value] = p.Start
	}
	first := decisions[0]
	if i := slices.IndexFunc(decisions, func(p proposal) bool { return p.decision != first.decision }); i >= 0 {
		p := decisions[i]
		c.Violate(uniformAgreement, c.lines(first.Start, first.End, p.Start, p.End), "%s decided %s%s, but %s decided %s.",
			first.node, show(first.decision), c.where(), p.node, show(p.decision))
	}
	for _, p := range decisions {
		if at, proposed := proposedAt[p.decision]; !proposed || at > p.End {
			c.Violate(validity, p.Lines(), "%s decided %s%s, which nobody had proposed.", p.node, show(p.decision), c.where())
		}
		if ordered && exceeds(p.decision, p.value) {
			c.Violate(noGreaterThanOwn, p.Lines(), "%s decided %s%s, which is greater than its own proposal, %s.",
				p.node, show(p.decision), c.where(), show(p.value))
		}
	}
}

// exceeds compares two numbers or two strings. Other values have no order.
func exceeds(a, b history.Value) bool {
	if a == b {
		return false
	}
	if x, isText := a.Text(); isText {
		y, bothText := b.Text()
		return bothText && x > y
	}
	x, xIsNumber := new(big.Rat).SetString(string(a))
	y, yIsNumber := new(big.Rat).SetString(string(b))
	return xIsNumber && yIsNumber && x.Cmp(y) > 0
}

func (c *instance) judgeTermination() {
	if c.settled == model.Never {
		return
	}
	decided := map[string]bool{}
	for _, p := range c.proposals {
		decided[p.node] = decided[p.node] || p.Outcome == history.OK
	}
	for _, p := range c.proposals {
		// A proposal that names no node may have gone to any that departed.
		excused := c.departures.Began(p.node, c.key) != model.Never || p.Invoke.Node == "" && c.departures.Any()
		if !decided[p.node] && p.Start < c.settled && !excused {
			c.Violate(termination, append(p.Lines(), c.ops[c.settled].Index), "%s proposed %s%s and neither crashed nor left, but it never decided.",
				p.node, show(p.value), c.where())
		}
	}
}

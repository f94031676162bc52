// Package membership judges the views of a group membership service by the goals
// G1 to G6 of Cristian's protocol, as Gurevich and Mani state them.
package membership

import (
	"context"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// The properties.
const (
	stability      = "g1-stability"
	sameHistory    = "g2-agreement-on-history"
	sameMembers    = "g3-agreement-on-membership"
	reflexivity    = "g4-reflexivity"
	joinDelay      = "g5-join-delay"
	detectionDelay = "g6-detection-delay"
)

const (
	maxSeconds = 1e6
	maxSkew    = 365 * 24 * time.Hour
)

// Model is the membership specification.
var Model = model.Model{
	Name:     "membership",
	Doc:      "nodes agree on their groups, which change only for a start or a failure, and do so in bounded time",
	Timeless: []string{reflexivity},
	Params: []params.Spec{
		{Name: "d_h", Kind: params.Duration, Max: maxSeconds, Doc: "the time between heartbeats; with d_n, a failure must be detected within d_h + d_u + d_n"},
		{Name: "d_n", Kind: params.Duration, Max: maxSeconds, Doc: "the notice that a new group is given; a join may take at most 2·d_n"},
		{Name: "d_u", Kind: params.Duration, Max: maxSeconds, Doc: "how long before its deadline a task may run"},
		{Name: "d_c", Kind: params.Duration, Max: maxSeconds, Doc: "the bound on a broadcast's delay, from the sender's clock to the receiver's"},
		{Name: "d_r", Kind: params.Duration, Max: maxSeconds, Doc: "the least time for which a crashed node stays down"},
		{Name: "skew", Kind: params.Duration, Max: maxSkew.Seconds(), Doc: "the widest difference between clocks; added to both time bounds"},
		model.Slack,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		return func(ctx context.Context, ops []history.Op) (checkers.Result, error) { return check(ctx, ops, p) }, nil
	},
}

// bound is a limit on a delay. The zero bound gives the nodes until the history ends.
type bound struct {
	formula string
	// stated is on local clocks; allowed adds the skew and the slack.
	stated, allowed time.Duration
}

// judge is one check of one history.
type judge struct {
	*record
	model.Findings
	join, detection bound
}

func check(ctx context.Context, ops []history.Op, p params.Values) (checkers.Result, error) {
	h, err := read(ops, p.Duration(model.Slack.Name))
	if err != nil {
		return checkers.Result{}, err
	}
	j := &judge{record: h}
	j.setBounds(p)
	j.judgeAgreement()
	j.judgeStability()
	j.judgeDelays(ctx)
	j.measureAssumptions(p)
	switch {
	case ctx.Err() != nil:
		j.Undecided("%s", budget.Explain(context.Cause(ctx), "before every start and failure was checked"))
	case len(h.views) == 0:
		j.Undecided("no node reported a view")
	}
	return j.Result(), nil
}

func (j *judge) setBounds(p params.Values) {
	if p.Has("skew") {
		j.skew = p.Duration("skew")
	}
	newBound := func(formula string, stated time.Duration) bound {
		return bound{formula, stated, stated + j.skew + j.slack}
	}
	if !j.timed {
		j.Warn("some lines have no time, so no delay was judged against its bound")
		return
	}
	if p.Has("d_n") {
		j.join = newBound("2·d_n", 2*p.Duration("d_n"))
	}
	if p.Has("d_n") && p.Has("d_h") {
		j.detection = newBound("d_h + d_u + d_n", p.Duration("d_h")+p.Duration("d_u")+p.Duration("d_n"))
	} else {
		j.Warn("not every delay was judged against its bound: a join's needs the parameter d_n, and a failure's needs d_h and d_u too")
	}
}

func (j *judge) measureAssumptions(p params.Values) {
	for _, c := range [][3]string{{"d_h", "d_u", ""}, {"d_n", "d_c", "d_u"}, {"d_r", "d_h", "d_u"}} {
		if !p.Has(c[0]) || !p.Has(c[1]) {
			continue
		}
		name, value, least := c[0]+" > "+c[1], p.Duration(c[0]), p.Duration(c[1])+p.Duration(c[2])
		if c[2] != "" {
			name += " + " + c[2]
		}
		j.assumeTime(name, least, value, value > least)
	}
	shortest := never
	for _, l := range j.lives {
		if l.next != nil && l.next.announced && l.crash != nil {
			shortest = min(shortest, l.next.started-l.down)
		}
	}
	if least := p.Duration("d_r"); p.Has("d_r") && j.timed && shortest != never {
		j.assumeTime("downtime", least, shortest, shortest+j.slack >= least)
	}
}

func (j *judge) assumeTime(name string, limit, observed time.Duration, held bool) {
	j.Assume(checkers.Assumption{Name: name, Bound: text.Milliseconds(limit), Observed: text.Milliseconds(observed), Unit: "ms", Held: held})
}

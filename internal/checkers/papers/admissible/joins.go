package admissible

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

const joinTime = "join-time"

var delta = params.Spec{
	Name: "delta", Kind: params.Duration, Min: 1e-9, Max: 1e6,
	Doc: "the bound on a message's delay; with it, a join may take at most 3·delta",
}

// withJoins makes a model of an object judge the joins of its nodes too.
func withJoins(m model.Model) model.Model {
	newObjectChecker := m.New
	m.Params = append(slices.Clip(m.Params), delta, model.Slack)
	m.Timeless, m.KeptBySchedule = []string{unwrittenValue, unexpectedElement}, []string{survivors}
	m.New = func(p params.Values) (checkers.Checker, error) {
		checkObject, err := newObjectChecker(p)
		if err != nil {
			return nil, err
		}
		bounds := joinBounds{given: p.Has(delta.Name), join: 3 * p.Duration(delta.Name), slack: p.Duration(model.Slack.Name)}
		return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
			result, err := checkObject(ctx, ops)
			if err != nil {
				return result, err
			}
			findings := resume(result)
			err = bounds.judge(ops, findings)
			return findings.Result(), err
		}, nil
	}
	return m
}

// resume returns the findings behind a result, so that more can be added.
func resume(result checkers.Result) *model.Findings {
	var findings model.Findings
	for _, v := range result.Violations {
		findings.Add(v)
	}
	for name, figure := range result.Figures {
		findings.Figure(name, figure)
	}
	for _, warning := range result.Warnings {
		findings.Warn("%s", warning)
	}
	if result.Verdict == checkers.Unknown {
		findings.Undecided("%s", result.Reason)
	}
	return &findings
}

type joinBounds struct {
	given       bool
	join, slack time.Duration
}

func (b joinBounds) judge(ops []history.Op, findings *model.Findings) error {
	if !b.given {
		if slices.ContainsFunc(ops, func(op history.Op) bool { return op.F == "join" }) {
			findings.Warn("the time that joins took was not judged: it needs the parameter delta")
		}
		return nil
	}
	if slices.ContainsFunc(ops, func(op history.Op) bool { return op.Time == history.NoTime && !op.Process.IsNemesis() }) {
		findings.Warn("some lines have no time, so the time that joins took was not judged")
		return nil
	}
	calls, err := model.Calls(ops)
	if err != nil {
		return err
	}
	settled, departures := model.SettledAt(ops), map[string]int{}
	for at, op := range ops {
		if isDeparture(op) {
			departures[op.Process.Name] = at
		}
	}
	longest := time.Duration(-1)
	for _, c := range calls {
		if c.Invoke.F != "join" {
			continue
		}
		joiner := cmp.Or(c.Invoke.Node, "process "+c.Invoke.Process.String())
		// A join that timed out may have ended unseen, so only one with no completion can be stuck.
		if c.Outcome == history.OK {
			took := c.Complete.Time - c.Invoke.Time
			if longest = max(longest, took); took > b.join+b.slack {
				findings.Violate(joinTime, c.Lines(), "The join of %s took %v; the bound is 3·delta, %v.", joiner, took, b.join)
			}
		} else if c.Complete == nil && settled != model.Never && departures[c.Invoke.Node] <= c.Start {
			if waited := ops[settled].Time - c.Invoke.Time; waited > b.join+b.slack {
				findings.Violate(joinTime, append(c.Lines(), ops[settled].Index), "The join of %s had not ended after %v; the bound is 3·delta, %v.", joiner, waited, b.join)
			}
		}
	}
	if longest >= 0 {
		findings.Figure("longest-join-ms", history.Of(text.Milliseconds(longest)))
	}
	if fewest, measured := fewestSurvivors(ops, b.join); measured {
		findings.Assume(checkers.Assumption{Name: survivors, Bound: 1, Observed: float64(fewest), Unit: "nodes", Held: fewest >= 1})
	}
	return nil
}

func isDeparture(op history.Op) bool {
	return events.IsDown(&op)
}

// survivors is the assumption that some node outlasts each join.
const survivors = "survivors"

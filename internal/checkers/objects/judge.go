package objects

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
)

// MaxViolations is as many of one property as are worth finding, since a result shows no more.
const MaxViolations = 5

// Outcome is what became of one object.
type Outcome struct {
	Violations []checkers.Violation
	// Undecided says why there is no judgement.
	Undecided string
	// Idle says that nothing was at stake on the object, so that Undecided counts only if all are idle.
	Idle bool
	// IdleWarning is a warning that likewise counts only if all are idle.
	IdleWarning string
	// Figures holds measurements by name.
	Figures map[string]history.Value
	// Warnings holds things worth knowing that do not change the verdict.
	Warnings []string
	// Hard says that a quick check gave up.
	Hard bool
	// Err says that a line does not belong to the model.
	Err error
}

// Check judges one object. If quick, it may give up on a long search.
type Check func(ctx context.Context, o Object, quick bool) Outcome

const (
	// minCallsForWorkers keeps small histories off other goroutines, which cost more than they save.
	minCallsForWorkers = 2000
	maxHardAtOnce      = 32
)

// Judge checks every object. All of them get a quick check first, so that a hard
// one cannot use up the budget while another has a plain violation.
func Judge(ctx context.Context, all []Object, check Check) (checkers.Result, error) {
	outcomes := make([]Outcome, len(all))
	workers, calls := 1, 0
	for _, o := range all {
		if calls += len(o.Calls); calls >= minCallsForWorkers {
			workers = runtime.GOMAXPROCS(0)
			break
		}
	}
	each(len(all), workers, func(i int) { outcomes[i] = checkUnlessOver(ctx, all[i], check, len(all) > 1) })
	if !slices.ContainsFunc(outcomes, func(o Outcome) bool { return o.Err != nil || len(o.Violations) > 0 }) {
		finishHard(ctx, all, outcomes, check)
	}
	var findings model.Findings
	requireSuccess(&findings, all)
	var failed []history.Value
	allIdle := !slices.ContainsFunc(outcomes, func(o Outcome) bool { return !o.Idle })
	for i, outcome := range outcomes {
		if outcome.Err != nil {
			return checkers.Result{}, outcome.Err
		}
		for _, v := range outcome.Violations {
			findings.Add(v)
		}
		if len(outcome.Violations) > 0 && all[i].Key != history.Null {
			failed = append(failed, all[i].Key)
		}
		if outcome.Undecided != "" && (allIdle || !outcome.Idle) {
			findings.Undecided("%s", outcome.Undecided)
		}
	}
	if allIdle && len(outcomes) > 0 && outcomes[0].IdleWarning != "" {
		findings.Warn("%s", outcomes[0].IdleWarning)
	}
	addNotes(&findings, all, outcomes)
	if len(failed) > 0 {
		findings.Figure("failures", history.List(failed...))
	}
	return findings.Result(), nil
}

// addNotes records the warnings and figures. With several objects, the figures go under "by-key".
func addNotes(findings *model.Findings, all []Object, outcomes []Outcome) {
	byKey, warnings := map[string]map[string]history.Value{}, 0
	for i, outcome := range outcomes {
		for _, warning := range outcome.Warnings {
			if warnings++; warnings <= maxListed {
				findings.Warn("%s", warning)
			}
		}
		if len(all) == 1 {
			for name, figure := range outcome.Figures {
				findings.Figure(name, figure)
			}
		} else if outcome.Figures != nil {
			byKey[all[i].Key.String()] = outcome.Figures
		}
	}
	if len(byKey) > 0 {
		findings.Figure("by-key", history.Of(byKey))
	}
}

// finishHard gives the hard objects equal shares of the time, until one has a violation.
func finishHard(ctx context.Context, all []Object, outcomes []Outcome, check Check) {
	var hard []int
	for i, outcome := range outcomes {
		if outcome.Hard {
			hard = append(hard, i)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	each(len(hard), max(maxHardAtOnce, runtime.GOMAXPROCS(0)), func(n int) {
		i := hard[n]
		if outcomes[i] = checkUnlessOver(ctx, all[i], check, false); len(outcomes[i].Violations) > 0 {
			cancel()
		}
	})
}

func checkUnlessOver(ctx context.Context, o Object, check Check, quick bool) Outcome {
	if ctx.Err() != nil {
		return Stopped(ctx)
	}
	return check(ctx, o, quick)
}

// Stopped is the outcome of a check whose context ended.
func Stopped(ctx context.Context) Outcome {
	return Outcome{Undecided: budget.Explain(context.Cause(ctx), "before every operation was checked")}
}

// each calls do for 0 to n-1, on at most so many goroutines.
func each(n, workers int, do func(int)) {
	var next atomic.Int64
	work := func() {
		for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
			do(int(i))
		}
	}
	var group sync.WaitGroup
	for range min(n, workers) - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
}

// requireSuccess makes the verdict unknown if no call succeeded, since any specification allows that.
func requireSuccess(findings *model.Findings, all []Object) {
	for _, o := range all {
		if slices.ContainsFunc(o.Calls, func(c model.Call) bool { return c.Outcome == history.OK }) {
			return
		}
	}
	if len(all) == 0 {
		findings.Undecided("the history has no client operations to judge")
	}
	findings.Undecided("no operation succeeded, so there is nothing to judge")
}

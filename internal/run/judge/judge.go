// Package judge gives the verdict on a run, from its plan and its history alone.
package judge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/version"
)

const (
	checkBudget            = 5 * time.Minute
	interruptedCheckBudget = 20 * time.Second
	checkMemoryBytes       = 4 << 30
	bytesPerLine           = 512
	malformed              = "malformed-answer"
)

// Run gives the verdict on a history of this plan. It depends on nothing else,
// so a stored run is judged the same again.
func Run(ctx context.Context, p *resolve.Plan, ops []history.Op) (outcome.Run, error) {
	t := p.Test
	conditions := conditionsOf(ops)
	run := outcome.Run{
		Format: outcome.Format, Version: version.String(), Name: t.Name, System: cmp.Or(t.System, t.Name), Bug: t.Bug,
		Workload: t.Workload, Model: p.Model.Name, Backend: string(t.On), Seed: *t.Seed,
		Exact: p.Exact(), Interrupted: conditions.Interrupted, Stats: count(p, ops, conditions),
		Recovery: conditions.Recovery, Errors: groupErrors(ops),
	}
	coverage := cover(p, ops, conditions, &run.Stats)
	check, err := p.Checker(slack(p, conditions))
	if err != nil {
		return run, err
	}
	limits := budget.Limits{Time: checkBudget, MemoryBytes: checkMemoryBytes + bytesPerLine*uint64(len(ops))}
	if ctx.Err() != nil {
		ctx, limits.Time = context.WithoutCancel(ctx), interruptedCheckBudget
	}
	ctx, cancel := limits.Apply(ctx)
	defer cancel()
	if run.Result, err = check(ctx, ops); err != nil {
		// The harness made every invocation, so only a node's answer can be out of place.
		if run.Result, err = malformedAnswer(err); err != nil {
			return run, err
		}
	}
	measured := assumptions(p, ops, conditions)
	run.Assumptions = append([]checkers.Assumption{}, slices.Concat(measured.all, p.Terms.Constraints, run.Assumptions)...)
	if !p.Exact() && !slices.ContainsFunc(p.Kinds.In(p.Schedule), func(kind *nemesis.Definition) bool { return kind.StopsNodes }) {
		for _, name := range run.Broken() {
			if slices.Contains(p.Model.KeptBySchedule, name) {
				measured.brokenByMachine = append(measured.brokenByMachine, name)
			}
		}
	}
	if unavailable := slices.Concat(unavailability(p, ops, run, conditions), brokenPromise(p, ops, run)); len(unavailable) > 0 {
		run.Verdict, run.Violations = checkers.Invalid, append(run.Violations, unavailable...)
	}
	run.Warnings = slices.Concat(conditions.Warnings, run.Warnings, coverage.warnings, caveats(p, conditions))
	if faults := misbehaviour(ops); len(faults) > 0 {
		// No assumption excuses these, and a run that they cut short may mislead the checker.
		run.Verdict, run.Violations = checkers.Invalid, append(faults, run.Violations...)
		if run.Reason = readViolation(run.Assumptions, nil); len(run.Broken()) > 0 {
			run.Reason = "a node misbehaved, which no broken assumption excuses"
		}
	} else if run.Verdict == checkers.Invalid {
		weighViolations(p, &run, conditions, measured)
	} else if doubt := doubt(run, ops, conditions, coverage); doubt != "" {
		run.Verdict, run.Reason = checkers.Unknown, doubt
	}
	if run.Verdict == checkers.Valid && conditions.Effects == nil && !conditions.Unmeasured {
		run.Warnings = append(run.Warnings, untestedRecovery(ops)...)
	}
	nameStall(p, &run, conditions)
	run.Violations = append([]checkers.Violation{}, run.Violations...)
	return run, nil
}

// conditionsOf reads the history's last line. A killed run lacks it.
func conditionsOf(ops []history.Op) loop.Conditions {
	var conditions loop.Conditions
	if len(ops) == 0 {
		return loop.Conditions{Interrupted: true}
	}
	if last := ops[len(ops)-1]; !last.Process.IsNemesis() || last.F != events.Measured || last.Value.Decode(&conditions) != nil {
		return loop.Conditions{Interrupted: last.F != cluster.NodeLivelock, Unmeasured: true}
	}
	return conditions
}

func misbehaviour(ops []history.Op) []checkers.Violation {
	var findings model.Findings
	for i := range ops {
		switch op := &ops[i]; op.F {
		case cluster.NodeExit, cluster.NodePanic, cluster.NodeLivelock, cluster.LogPattern:
			if message, ok := op.Value.Text(); ok && !op.Process.IsClient() {
				findings.Violate(op.F, []int{op.Index}, "%s", message)
			}
		}
	}
	return findings.Result().Violations
}

func malformedAnswer(err error) (checkers.Result, error) {
	line, ok := errors.AsType[*model.LineError](err)
	if !ok || line.Op.Type == history.Invoke || line.Op.Node == "" {
		return checkers.Result{}, err
	}
	var findings model.Findings
	findings.Violate(malformed, []int{line.Op.Index}, "%s gave an answer that the model cannot read: %s.", line.Op.Node, line.Cause)
	return findings.Result(), nil
}

// slack is how late the harness may have seen an event: a request and its answer
// each cross the controller, an agent and a node, any of which can stall.
func slack(p *resolve.Plan, conditions loop.Conditions) time.Duration {
	if p.Simulated() {
		return 2 * sim.CallDelay
	}
	return 50*time.Millisecond + 6*conditions.Stall
}

func caveats(p *resolve.Plan, conditions loop.Conditions) []string {
	caveats := slices.Clone(p.Notes)
	if p.Streams() && slices.Contains(p.Test.Faults, nemesis.Duplicate) {
		caveats = append(caveats, "the nodes never saw the duplicate fault, since a stream delivers each message once")
	}
	if p.Test.On == spec.OnSim && !p.Exact() {
		caveats = append(caveats, "the program ran in wall time, so this run is not exactly repeatable; lockstep would make it so")
	}
	if len(conditions.Refusing) > 0 {
		caveats = append(caveats, "the final operations were refused at "+text.Names(conditions.Refusing)+", so only what other nodes hold was checked")
	}
	if len(p.Schedule) == 0 && conditions.Lost > 0 {
		caveats = append(caveats, fmt.Sprintf("%d of %d messages between nodes were lost with no fault on", conditions.Lost, conditions.Sent))
	}
	return caveats
}

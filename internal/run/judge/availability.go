package judge

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/text"
)

// unavailability returns a violation if fewer operations succeeded than the test demands.
func unavailability(p *resolve.Plan, ops []history.Op, run outcome.Run, conditions loop.Conditions) []checkers.Violation {
	const mostShown = 4
	demanded := p.Params.Number(resolve.Availability.Name)
	// An interruption leaves operations open through no fault of the system.
	if run.Stats.Availability >= demanded || run.Interrupted || conditions.Failure != "" {
		return nil
	}
	var witness []int
	for i := 0; i < len(ops) && len(witness) < mostShown; i++ {
		if op := &ops[i]; op.Process.IsClient() && (op.Type == history.Fail || op.Type == history.Info) {
			witness = append(witness, op.Index)
		}
	}
	var findings model.Findings
	findings.Violate(resolve.Availability.Name, witness, "Only %d of %d operations succeeded, and the test demands %v%%.", run.Stats.OK, run.Stats.Ops+run.Stats.MissedTurns, 100*demanded)
	return findings.Result().Violations
}

// brokenPromise returns a violation if the system did not recover, although the test says that it must.
func brokenPromise(p *resolve.Plan, ops []history.Op, run outcome.Run) []checkers.Violation {
	if !run.Unrecovered() || !p.PromisesRecovery() || !p.Params.Has(resolve.Recovery.Name) && len(run.Broken()) > 0 {
		return nil
	}
	if r := run.Recovery; len(r.Failed) > 0 && r.LastSuccess == 0 && !p.Params.Has(resolve.Recovery.Name) {
		return nil // a built-in system promises to serve again, which says nothing of an operation that it never offered
	}
	// The witness is the last attempt or, where there was nobody to ask, the last node to go.
	var witness []int
	for _, op := range slices.Backward(ops) {
		if run.Recovery.NoNode && events.IsDown(&op) || !run.Recovery.NoNode && op.Process.IsClient() && (op.Type == history.Fail || op.Type == history.Info) {
			witness = []int{op.Index}
			break
		}
	}
	var findings model.Findings
	findings.Violate(resolve.Recovery.Name, witness, "The system must serve again after healing, but %s.", describeRecovery(*run.Recovery))
	return findings.Result().Violations
}

func describeRecovery(r outcome.Recovery) string {
	if len(r.Failed) == 0 {
		return "no node was running at the end"
	}
	lastSuccess := "none ever did"
	if r.LastSuccess > 0 {
		lastSuccess = fmt.Sprintf("the last success was at %.3f s", r.LastSuccess.Seconds())
	}
	what := "no " + strings.Join(r.Failed, " and no ") + " succeeded "
	if r.NoNode {
		return what + "after healing, since no node was running; " + lastSuccess
	}
	return fmt.Sprintf("%swithin %s of healing; %s, and the last error was %q", what, r.Limit, lastSuccess, text.Shorten(r.LastError, longestError))
}

// untestedRecovery is for a history of format 1 that ends without a test of recovery. It warns
// of the operations that were tried after the last fault had ended, and never succeeded.
func untestedRecovery(ops []history.Op) []string {
	succeeded := map[string]bool{}
	for _, op := range slices.Backward(ops) {
		if op.Process.IsNemesis() && strings.HasPrefix(op.F, events.StopFault) {
			break
		}
		if op.Process.IsClient() && op.Type != history.Invoke {
			succeeded[op.F] = succeeded[op.F] || op.Type == history.OK
		}
	}
	maps.DeleteFunc(succeeded, func(_ string, ok bool) bool { return ok })
	if len(succeeded) == 0 {
		return nil
	}
	failed := strings.Join(slices.Sorted(maps.Keys(succeeded)), " and no ")
	return []string{"no " + failed + " succeeded after the last fault, and the release that made this run did not test recovery; replay it to find out"}
}

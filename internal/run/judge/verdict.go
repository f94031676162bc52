package judge

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

// longStall is a stall that a user's system may well notice.
const longStall = 500 * time.Millisecond

// doubt says why a run without a violation is not valid, or returns "".
func doubt(run outcome.Run, ops []history.Op, conditions loop.Conditions, coverage coverage) string {
	switch {
	case conditions.Failure != "":
		return "the harness failed, and what it had recorded shows no violation: " + conditions.Failure
	case conditions.Interrupted:
		return "the run was interrupted; what it recorded shows no violation"
	case run.Unrecovered() && (run.Recovery.LastSuccess > 0 || len(conditions.Starved) == 0):
		return "the system did not recover: " + describeRecovery(*run.Recovery)
	case len(conditions.Starved) > 0:
		return "no " + strings.Join(conditions.Starved, " and no ") + " ever succeeded, so too little was tested" + commonestError(run.Errors, conditions.Starved)
	case run.Verdict == checkers.Unknown:
		return run.Reason
	case len(conditions.Unfinished) > 0:
		return "the final operations never succeeded at " + strings.Join(conditions.Unfinished, ", ") + lastErrorAt(ops, conditions.Unfinished[0])
	case conditions.Effects != nil && conditions.Recovery == nil:
		return "the run ended before its recovery was tested"
	}
	return coverage.doubt
}

// weighViolations says how to read them, and withdraws those that the machine may have caused.
func weighViolations(p *resolve.Plan, run *outcome.Run, conditions loop.Conditions, measured measuredAssumptions) {
	boundBroke := len(measured.brokenByMachine) > 0 && !measured.brokenByTest
	stalled := !p.Exact() && conditions.Stall >= p.Test.Timeout.D()/2
	suspect := func(v checkers.Violation) bool {
		if v.Property == resolve.Availability.Name || v.Property == resolve.Recovery.Name {
			// A stall makes operations time out, but only a very long one keeps a system from recovering.
			return boundBroke || stalled && (v.Property == resolve.Availability.Name || 2*conditions.Stall >= run.Recovery.Limit)
		}
		return boundBroke && v.Property != malformed && !slices.Contains(p.Model.Timeless, v.Property)
	}
	sound := slices.DeleteFunc(slices.Clone(run.Violations), suspect)
	switch {
	case len(sound) > 0 && boundBroke:
		run.Reason = "the machine broke a bound (" + strings.Join(measured.brokenByMachine, ", ") + "), but no delay can cause this violation"
		run.Violations = sound
	case boundBroke:
		run.Verdict, run.Reason = checkers.Unknown, "the machine broke a bound that the test respected ("+strings.Join(measured.brokenByMachine, ", ")+
			"), most likely by a stall, so the violation proves nothing; use a quieter machine or wider bounds"
	case len(sound) == 0 && len(run.Violations) > 0:
		run.Verdict, run.Reason = checkers.Unknown, "the machine stalled for long enough to make operations time out, so the violation proves nothing; use a quieter machine or a longer timeout"
	default:
		broken := slices.DeleteFunc(run.Broken(), func(name string) bool { return slices.Contains(measured.brokenByMachine, name) })
		run.Reason, run.Violations = readViolation(run.Assumptions, broken), sound
	}
}

// readViolation tells a bug from a system's limit, where the system has limits.
func readViolation(assumptions []checkers.Assumption, brokenByTest []string) string {
	switch {
	case len(assumptions) == 0:
		return ""
	case len(brokenByTest) == 0:
		return "assumptions held"
	}
	return "assumption broken: " + strings.Join(brokenByTest, ", ") + "; the test went beyond what the system promises to survive"
}

// nameStall mentions a long stall. A user's system states no bounds, so nothing else would.
func nameStall(p *resolve.Plan, run *outcome.Run, conditions loop.Conditions) {
	if !p.UsersNodes() || p.Exact() || conditions.Stall < longStall {
		return
	}
	stall := fmt.Sprintf("the machine stalled for up to %s, which may have slowed the system", conditions.Stall.Round(10*time.Millisecond))
	switch {
	case run.Verdict != checkers.Invalid:
		run.Warnings = append(run.Warnings, stall)
	case run.Reason == "":
		run.Reason = stall
	default:
		run.Reason += "; " + stall
	}
}

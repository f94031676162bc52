package junit

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// Runs returns a report with a case for each run or checked history. An invalid one
// is a failure, and one without a verdict is an error, so that neither passes.
func Runs(runs []outcome.Run) ([]byte, error) {
	s, seconds, names := suite{Name: "faultline"}, 0.0, map[string]int{}
	for _, run := range runs {
		tc := runCase(run)
		// CI servers merge cases that have one name.
		if names[tc.Name]++; names[tc.Name] > 1 {
			tc.Name += fmt.Sprintf(" #%d", names[tc.Name])
		}
		s.add(tc)
		seconds += run.Stats.Seconds
	}
	s.Time = fmt.Sprintf("%.3f", seconds)
	return s.marshal()
}

func runCase(run outcome.Run) testCase {
	tc := testCase{Class: cmp.Or(run.Model, "faultline"), Name: cmp.Or(run.Name, "history")}
	if run.Backend != "" {
		tc.Name += fmt.Sprintf(" on %s, seed %d", run.Backend, run.Seed)
	}
	var details strings.Builder
	for _, v := range run.Violations {
		fmt.Fprintf(&details, "%s: %s\nwitness: %v\n", v.Property, v.Message, v.Witness)
	}
	if run.Repeat != "" {
		fmt.Fprintf(&details, "repeat: %s\n", run.Repeat)
	}
	for _, warning := range run.Warnings {
		tc.Output += "warning: " + warning + "\n"
	}
	switch {
	case run.Verdict == checkers.Valid:
	case run.Verdict != checkers.Invalid:
		tc.Error = newProblem("unknown", cmp.Or(run.Reason, "there is no verdict"), details.String())
	case len(run.Violations) == 0:
		tc.Failure = newProblem("invalid", run.Reason, details.String())
	default:
		tc.Failure = newProblem(run.Property(), run.Violations[0].Message, details.String())
	}
	return tc
}

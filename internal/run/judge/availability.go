package judge

import (
	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

// unavailability returns a violation if fewer operations succeeded than the test demands.
func unavailability(p *resolve.Plan, ops []history.Op, run outcome.Run) []checkers.Violation {
	const mostShown = 4
	demanded := p.Params.Number(resolve.Availability.Name)
	// An interruption leaves operations open through no fault of the system.
	if run.Stats.Availability >= demanded || run.Interrupted {
		return nil
	}
	var witness []int
	for i := 0; i < len(ops) && len(witness) < mostShown; i++ {
		if op := &ops[i]; op.Process.IsClient() && (op.Type == history.Fail || op.Type == history.Info) {
			witness = append(witness, op.Index)
		}
	}
	var findings model.Findings
	findings.Violate(resolve.Availability.Name, witness, "Only %d of %d operations succeeded, and the test demands %v%%.", run.Stats.OK, run.Stats.Ops, 100*demanded)
	return findings.Result().Violations
}

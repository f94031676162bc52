package judge

import (
	"fmt"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

// coverDisks counts the disk faults that affected a file, and warns of a kind that met no call.
// A power loss that finds nothing to take is no such case: it has shown that the node had synced.
func coverDisks(p *resolve.Plan, ops []history.Op, stats *outcome.Stats) (warnings []string) {
	for _, kind := range p.Kinds.In(p.Schedule) {
		struck, touched := stats.ByKind[string(kind.Kind)], 0
		if !kind.Needs.Has(nemesis.NeedsDisk|nemesis.NeedsFiles) || struck == 0 {
			continue
		}
		start, stop := events.StartFault+string(kind.Kind), events.StopFault+string(kind.Kind)
		for i := range ops {
			var line nemesis.Line
			if op := &ops[i]; (op.F == start || op.F == stop) && op.Process.IsNemesis() && op.Value.Decode(&line) == nil {
				touched += min(1, len(line.DiskDetail().Files))
			}
		}
		stats.OnDisks, stats.Touched = stats.OnDisks+struck, stats.Touched+touched
		if touched == 0 && !kind.StopsNodes {
			warnings = append(warnings, fmt.Sprintf("%s met no call on a node's data, so it tested nothing", kind.Kind))
		}
	}
	return warnings
}

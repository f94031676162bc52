package judge

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

func count(p *resolve.Plan, ops []history.Op, conditions loop.Conditions) outcome.Stats {
	stats := outcome.Stats{ByF: map[string]outcome.Counts{}, ByKind: map[string]int{}, Lines: len(ops), Messages: conditions.Sent, Availability: 1}
	for i := range ops {
		op := &ops[i]
		if op.Process.IsClient() {
			counts := stats.ByF[op.F]
			tally(&counts, op.Type)
			tally(&stats.Counts, op.Type)
			stats.ByF[op.F] = counts
		}
	}
	stats.ServiceMessages, stats.NodeMessages = conditions.WithServices, conditions.Sent-conditions.WithServices
	stats.Planned, stats.MissedTurns = len(p.Schedule), conditions.MissedTurns
	if len(ops) > 0 {
		stats.Seconds = max(ops[len(ops)-1].Time.Seconds(), 0)
	}
	if stats.Ops > 0 {
		stats.MessagesPerOp = float64(stats.Messages) / float64(stats.Ops)
		stats.Availability = float64(stats.OK) / float64(stats.Ops+stats.MissedTurns)
	}
	return stats
}

// tally counts an operation as info until it is known to have ended otherwise.
func tally(counts *outcome.Counts, line history.Type) {
	switch line {
	case history.Invoke:
		counts.Ops++
	case history.OK:
		counts.OK++
	case history.Fail:
		counts.Fail++
	}
	counts.Info = counts.Ops - counts.OK - counts.Fail
}

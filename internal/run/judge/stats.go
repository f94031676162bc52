package judge

import (
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

func count(p *resolve.Plan, ops []history.Op, conditions loop.Conditions) outcome.Stats {
	stats := outcome.Stats{ByF: map[string]outcome.Counts{}, ByKind: map[string]int{}, Lines: len(ops), Messages: conditions.Sent, Availability: 1}
	// A flapping partition starts many times, with the same line.
	fired := map[history.Value]bool{}
	for i := range ops {
		op := &ops[i]
		if op.Process.IsClient() {
			counts := stats.ByF[op.F]
			tally(&counts, op.Type)
			tally(&stats.Counts, op.Type)
			stats.ByF[op.F] = counts
			continue
		}
		kind, starts := strings.CutPrefix(op.F, "start-")
		if op.Process.IsNemesis() && (starts || kind == string(nemesis.Churn)) {
			var line struct {
				ID history.Value `json:"id"`
			}
			if op.Value.Decode(&line) == nil && !fired[line.ID] {
				fired[line.ID] = true
				stats.Faults++
				stats.ByKind[kind]++
			}
		}
	}
	for _, kind := range p.Test.Faults {
		if stats.ByKind[string(kind)] == 0 {
			stats.Unfired = append(stats.Unfired, string(kind))
		}
	}
	if len(ops) > 0 {
		stats.Seconds = max(ops[len(ops)-1].Time.Seconds(), 0)
	}
	if stats.Ops > 0 {
		stats.MessagesPerOp = float64(stats.Messages) / float64(stats.Ops)
		stats.Availability = float64(stats.OK) / float64(stats.Ops)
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

package digest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// FaultEffects says how many of a run's faults struck, and what they came up against. It is "" without faults.
func FaultEffects(stats outcome.Stats) string {
	if stats.Planned == 0 {
		return ""
	}
	words := fmt.Sprintf("%s planned, %d struck", Plural(stats.Planned, "fault"), stats.Faults)
	if stats.Effects == nil {
		return words
	}
	if stats.OnLinks > 0 {
		words += fmt.Sprintf("; %d of the %d on links met traffic", stats.Met, stats.OnLinks)
	}
	if stats.OnDisks > 0 {
		words += fmt.Sprintf("; %d of the %d on disks affected a file", stats.Touched, stats.OnDisks)
	}
	if stats.ServingShare != nil {
		words += fmt.Sprintf("; %.0f%% struck a system that was serving", 100**stats.ServingShare)
	}
	return words
}

// FaultsDuring describes the faults that were in force at any time between two indexes of a history.
func FaultsDuring(ops []history.Op, first, last int) []string {
	type episode struct {
		words       string
		start, stop *history.Op
	}
	var episodes []*episode
	open := map[int]*episode{}
	for i := range ops {
		op := &ops[i]
		if op.Index > last && len(open) == 0 {
			break
		}
		var line nemesis.Line
		if !op.Process.IsNemesis() || op.Value == history.Null || op.Time == history.NoTime || op.Value.Decode(&line) != nil {
			continue
		}
		name, starts := strings.CutPrefix(op.F, events.StartFault)
		kind := nemesis.Kind(name)
		switch e := open[line.ID]; {
		case strings.HasPrefix(op.F, events.StopFault) && e != nil:
			e.stop = op
			delete(open, line.ID)
		case op.Index > last || line.Shape == "":
		case starts:
			open[line.ID] = &episode{words: name + ": " + kind.Describe(line), start: op}
			episodes = append(episodes, open[line.ID])
		case kind.Definition().Instant:
			episodes = append(episodes, &episode{words: name + ": " + kind.Describe(line), start: op, stop: op})
		}
	}
	var described []string
	for _, e := range slices.DeleteFunc(episodes, func(e *episode) bool { return e.stop != nil && e.stop.Index < first }) {
		when := fmt.Sprintf("from %.3f s", e.start.Time.Seconds())
		if e.stop == e.start {
			when = fmt.Sprintf("at %.3f s", e.start.Time.Seconds())
		} else if e.stop != nil {
			when += fmt.Sprintf(" to %.3f s", e.stop.Time.Seconds())
		}
		described = append(described, when+", "+e.words)
	}
	return described
}

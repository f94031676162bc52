package html

import (
	"fmt"
	"strings"

	wording "github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const maxErrorRows = 8

// coverageNotes say, a sentence each, what the faults and the clients came up against.
func coverageNotes(run outcome.Run) (notes []string) {
	stats := run.Stats
	if effects := wording.FaultEffects(stats); effects != "" {
		notes = append(notes, effects+".")
	}
	if stats.MissedTurns > 0 {
		notes = append(notes, plural(stats.MissedTurns, "turn")+" found no node to call.")
	}
	if r := run.Recovery; r != nil && !run.Unrecovered() && stats.Faults > 0 && stats.Ops > 0 {
		notes = append(notes, "Every kind of operation had succeeded again "+span(r.Took)+" after healing.")
	}
	if stats.ServiceMessages > 0 {
		notes = append(notes, fmt.Sprintf("Nodes sent %s to each other, and exchanged %s with services.", plural(stats.NodeMessages, "message"), count(stats.ServiceMessages)))
	} else if stats.Messages > 0 {
		notes = append(notes, "Nodes sent "+plural(stats.Messages, "message")+".")
	}
	return notes
}

// failedRecovery says what the system never did again, or is "".
func failedRecovery(run outcome.Run) string {
	r := run.Recovery
	switch {
	case !run.Unrecovered():
		return ""
	case len(r.Failed) == 0:
		return "No node was running at the end."
	}
	words := fmt.Sprintf("In the %s after healing, these never succeeded again: %s.", span(r.Limit), names(r.Failed))
	if r.LastSuccess > 0 {
		words += " The last success was at " + span(r.LastSuccess) + "."
	}
	if r.LastError != "" {
		words += " The last error was " + strings.TrimSuffix(brief(r.LastError, valueLimit), ".") + "."
	}
	return words
}

// noteTraffic tells each fault on links how much traffic it met, where the run measured that.
func noteTraffic(faults []fault, effects *outcome.Effects) {
	for i := 0; i < len(faults) && effects != nil; i++ {
		if met, measured := effects.Traffic[faults[i].line.ID]; measured && faults[i].foreign == "" {
			faults[i].traffic = "; it met no traffic"
			if met > 0 {
				faults[i].traffic = "; traffic met: " + count(met)
			}
		}
	}
}

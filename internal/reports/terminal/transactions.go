package terminal

import (
	"maps"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/text"
)

const mostStepsBytes = 120

// isolation prints the figures of a check of transactions, and returns the others.
func (p Printer) isolation(figures map[string]history.Value) map[string]history.Value {
	var checked, satisfied, undecided, anomalies []string
	if figures[witness.SatisfiedFigure].Decode(&satisfied) != nil || satisfied == nil {
		return figures
	}
	if figures[witness.CheckedFigure].Decode(&checked) == nil && len(checked) > 0 {
		p.Linef("checked as: %s", strings.Join(checked, ", "))
	}
	if strongest := levels.Strongest(satisfied); len(strongest) > 0 {
		p.Linef("the strongest levels that the history keeps: %s", strings.Join(strongest, ", "))
	} else {
		p.Linef("no level was found to hold, not even read-uncommitted")
	}
	if figures[witness.UndecidedFigure].Decode(&undecided) == nil && len(undecided) > 0 {
		p.Linef("levels left open: %s", strings.Join(undecided, ", "))
	}
	if figures[witness.AnomaliesFigure].Decode(&anomalies) == nil && len(anomalies) > 0 {
		p.Linef("anomalies: %s", strings.Join(anomalies, ", "))
	}
	others := maps.Clone(figures)
	for _, name := range witness.Figures {
		delete(others, name)
	}
	return others
}

// transactions prints those that a violation names, and reports whether there are any.
// An answer repeats its request, so one row each says more than the witness's lines do.
func (p Printer) transactions(v checkers.Violation) bool {
	var cast []witness.Transaction
	if v.Details[witness.TransactionsDetail].Decode(&cast) != nil || len(cast) == 0 {
		return false
	}
	var rows [][]string
	for _, txn := range cast[:min(len(cast), mostWitnessLines)] {
		steps := digest.Steps(txn.Steps, txn.Outcome == history.OK.String())
		rows = append(rows, []string{txn.Name, strconv.Itoa(txn.Index), txn.Outcome, text.Shorten(steps, mostStepsBytes)})
	}
	p.Table([]string{"name", "index", "type", "steps"}, rows)
	if more := len(cast) - mostWitnessLines; more > 0 {
		p.Linef("the witness has %d more transactions", more)
	}
	return true
}

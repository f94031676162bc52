// Package witness holds the figures and details of a check of transactions, which the checker writes and a report draws.
package witness

import "github.com/faultline/faultline/checkers/history"

// The names of the figures. The first three list levels, and the last the properties that were violated.
const (
	CheckedFigure   = "consistency"
	SatisfiedFigure = "satisfies"
	UndecidedFigure = "undecided"
	AnomaliesFigure = "anomaly-types"
)

// The names of the details.
const (
	// TransactionsDetail is a list of Transaction.
	TransactionsDetail = "transactions"
	// CycleDetail is a list of Edge, each from the transaction that the one before leads to.
	CycleDetail = "cycle"
)

// Figures names them all.
var Figures = []string{CheckedFigure, SatisfiedFigure, UndecidedFigure, AnomaliesFigure}

// Transaction is one that the violation's message names.
type Transaction struct {
	Name string `json:"name"`
	// Index is that of its last line.
	Index   int           `json:"index"`
	Outcome string        `json:"outcome"`
	Steps   history.Value `json:"steps"`
}

// Edge says why one transaction must come before another.
type Edge struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Kind is ww, wr, rw, process or realtime. The first three have a Key.
	Kind string        `json:"kind"`
	Key  history.Value `json:"key,omitempty"`
	Says string        `json:"says"`
}

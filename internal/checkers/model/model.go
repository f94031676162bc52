// Package model holds what the built-in checkers share: how one describes
// itself, how it pairs lines into operations, and how it words a result.
package model

import (
	"fmt"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
)

// Model is a specification that users can name.
type Model struct {
	Name    string
	Aliases []string
	Doc     string
	Params  []params.Spec
	// Timeless names the properties that no delay, however long, can make a correct
	// system break. A stall of the machine never excuses a violation of one.
	Timeless []string
	// KeptBySchedule names the model's assumptions that planned faults respect unless they
	// stop nodes. If one breaks otherwise on real hosts, the machine was too slow.
	KeptBySchedule []string
	// New returns the checker for parameters that were resolved against Params.
	New func(params.Values) (checkers.Checker, error)
}

// Slack is the parameter of every model that judges time bounds. A run on real
// hosts sets it to how late the harness may have seen an event.
var Slack = params.Spec{
	Name: "slack", Kind: params.Duration, Default: "0s",
	Doc: "how late a line's time may be; added to every time bound",
}

// LineError says that a line does not belong to the model.
type LineError struct {
	Op    history.Op
	Cause string
}

// Reject returns a LineError for op.
func Reject(op history.Op, format string, args ...any) error {
	return &LineError{Op: op, Cause: fmt.Sprintf(format, args...)}
}

func (e *LineError) Error() string {
	if e.Op.Line > 0 {
		return fmt.Sprintf("line %d: %s", e.Op.Line, e.Cause)
	}
	return fmt.Sprintf("index %d: %s", e.Op.Index, e.Cause)
}

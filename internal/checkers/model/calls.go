package model

import (
	"math"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
)

// Never is the End of a call that may still take effect.
const Never = math.MaxInt

// Call is a client's operation: an invocation and its completion.
type Call struct {
	Invoke *history.Op
	// Complete is nil if the history ends first.
	Complete *history.Op
	// Start and End are positions in the history. End is Never unless the
	// outcome is OK or Fail, so a < b is a.Outcome == OK && a.End < b.Start.
	Start, End int
	Outcome    history.Type
}

// Lines returns the indexes of the call's lines, for a witness.
func (c Call) Lines() []int {
	if c.Complete == nil {
		return []int{c.Invoke.Index}
	}
	return []int{c.Invoke.Index, c.Complete.Index}
}

// Calls pairs the clients' lines, in order of invocation.
func Calls(ops []history.Op) ([]Call, error) {
	calls := budget.Large[Call](len(ops)/2 + len(ops)/32 + 8) // some calls have no completion
	open := map[int]int{}
	for i := range ops {
		op := &ops[i]
		if !op.Process.IsClient() {
			continue
		}
		at, isOpen := open[op.Process.Client]
		switch {
		case op.Type == history.Invoke:
			// An operation that ended in an exception has no completion in Jepsen's logs.
			open[op.Process.Client] = len(calls)
			calls = append(calls, Call{Invoke: op, Start: i, End: Never, Outcome: history.Info})
		case !isOpen:
			return nil, Reject(*op, "process %s completes a %s that it did not invoke", op.Process, op.F)
		case calls[at].Invoke.F != op.F:
			return nil, Reject(*op, "process %s completes a %s, but it invoked a %s", op.Process, op.F, calls[at].Invoke.F)
		default:
			delete(open, op.Process.Client)
			calls[at].Complete, calls[at].Outcome = op, op.Type
			if op.Type != history.Info {
				calls[at].End = i
			}
		}
	}
	return calls, nil
}

// SettledAt returns the position of the settled line, or Never.
func SettledAt(ops []history.Op) int {
	for i := len(ops) - 1; i >= 0; i-- {
		if ops[i].F == history.Settled && !ops[i].Process.IsClient() {
			return i
		}
	}
	return Never
}

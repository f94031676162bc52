package files

import (
	"iter"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
)

// Order says what decides which of two entries came first.
type Order string

// The orders.
const (
	ByLines Order = "lines"
	ByTime  Order = "time"
)

// Written says which of a write's two lines holds the value that it wrote.
type Written string

// The lines of a write.
const (
	Invocation Written = "invocation"
	Completion Written = "completion"
)

// Options say how to read a file. An Order or Written that is left empty means
// the first of its choices, with a warning where the other gives another verdict.
type Options struct {
	Order   Order
	Written Written
	// AnyNullRead, if set, is the same checker with reads of null matching any value.
	AnyNullRead checkers.Checker
}

// Apply returns the history as the options say to read it.
func (o Options) Apply(h reader.History) (reader.History, error) {
	if o.Written == Completion {
		h = withCompletedValues(h)
	}
	if o.Order == ByTime {
		return h.ByTime()
	}
	return h, nil
}

// rewrittenWrites yields the positions of the invocation and the completion of
// each write that succeeded with another value than it was invoked with.
func rewrittenWrites(ops []history.Op) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		open := map[int]int{}
		for i := range ops {
			op := &ops[i]
			if !op.Process.IsClient() || op.F != "write" && op.F != "cas" && op.F != "put" {
				continue
			}
			if op.Type == history.Invoke {
				open[op.Process.Client] = i
				continue
			}
			at, isOpen := open[op.Process.Client]
			delete(open, op.Process.Client)
			differs := isOpen && op.Value != ops[at].Value && op.Value != history.Null && ops[at].Value != history.Null
			if differs && op.Type == history.OK && !yield(at, i) {
				return
			}
		}
	}
}

func withCompletedValues(h reader.History) reader.History {
	h.Ops = slices.Clone(h.Ops)
	for invocation, completion := range rewrittenWrites(h.Ops) {
		h.Ops[invocation].Value = h.Ops[completion].Value
	}
	return h
}

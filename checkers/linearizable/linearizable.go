// Package linearizable checks histories against a [porcupine.Model] of your own,
// with the search that the built-in models use.
//
// Of the model it uses Init, Step or StepContext, Equal, Hash, Partition and
// DescribeOperation. A model that has Equal should have Hash too, or the search
// may take equal states for different ones and do their work twice. Partitions
// are checked in parallel, so the model's functions must be safe for that.
package linearizable

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// Convert returns what the model's Step is given for one operation. If the
// operation timed out or never completed, complete has the type [history.Info].
type Convert func(invoke, complete history.Op) (input, output any, err error)

// New returns a checker of histories. Each key is an object of its own, and
// lines that are not a client's are ignored, as are the joins and leaves of churn.
// An operation that failed is left out. One that timed out takes effect at some
// later point where Step allows it, or never.
func New(m porcupine.Model, convert Convert) checkers.Checker {
	return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
		calls, err := model.Calls(ops)
		if err != nil {
			return checkers.Result{}, err
		}
		calls = slices.DeleteFunc(calls, func(c model.Call) bool { return c.Outcome == history.Fail || objects.IsMembership(c.Invoke.F) })
		all, err := objects.Group(ops, calls, false)
		if err != nil {
			return checkers.Result{}, err
		}
		j := job{model: m, who: objects.Who}
		for _, o := range all {
			operations := make([]porcupine.Operation, len(o.Calls))
			for i, c := range o.Calls {
				complete := *cmp.Or(c.Complete, c.Invoke)
				complete.Type, operations[i].ClientId = c.Outcome, c.Invoke.Process.Client
				if operations[i].Input, operations[i].Output, err = convert(*c.Invoke, complete); err != nil {
					return checkers.Result{}, model.Reject(*c.Invoke, "%v", err)
				}
			}
			if err := j.add(o, operations); err != nil {
				return checkers.Result{}, err
			}
		}
		return j.judge(ctx)
	}
}

// Check stands in for [porcupine.CheckOperations]. A witness holds positions in
// operations. An operation whose Return is [math.MaxInt64] timed out: it takes
// effect at some point after its Call where Step allows it, or never.
// The verdict is unknown if ctx ends first, or if no operation returned.
func Check(ctx context.Context, m porcupine.Model, operations []porcupine.Operation) (checkers.Result, error) {
	type event struct {
		time         int64
		returns, its int
	}
	events := make([]event, 0, 2*len(operations))
	calls, lines := make([]model.Call, len(operations)), make([]history.Op, len(operations))
	for i, op := range operations {
		if op.Return < op.Call {
			return checkers.Result{}, fmt.Errorf("operation %d returns at %d, before its call at %d", i, op.Return, op.Call)
		}
		lines[i] = history.Op{Index: i, Process: history.Process{Client: op.ClientId}}
		calls[i], events = model.Call{Invoke: &lines[i], End: model.Never, Outcome: history.Info}, append(events, event{op.Call, 0, i})
		if op.Return != math.MaxInt64 {
			calls[i].Outcome, events = history.OK, append(events, event{op.Return, 1, i})
		}
	}
	// Intervals are closed, so at one instant calls come before returns.
	slices.SortFunc(events, func(a, b event) int { return cmp.Or(cmp.Compare(a.time, b.time), a.returns-b.returns, a.its-b.its) })
	ordered := make([]porcupine.Operation, 0, len(operations))
	for position, e := range events {
		if e.returns == 1 {
			calls[e.its].End = position
		} else {
			calls[e.its].Start, ordered = position, append(ordered, operations[e.its])
		}
	}
	slices.SortFunc(calls, func(a, b model.Call) int { return a.Start - b.Start })
	j := job{model: m, who: func(c model.Call) string {
		return fmt.Sprintf("(client %s, operation %d)", c.Invoke.Process, c.Invoke.Index)
	}}
	if err := j.add(objects.Object{Calls: calls}, ordered); err != nil {
		return checkers.Result{}, err
	}
	return j.judge(ctx)
}

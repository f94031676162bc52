// Package failstop reads how nodes that have one life depart: by a crash, or by a leave.
package failstop

import (
	"cmp"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
)

// Departures says when each node went. Its moments are positions in the history, or model.Never.
type Departures struct {
	// Crashes holds every crash, in order.
	Crashes      []int
	crashed      moments
	began, ended moments
}

// scope is a node under one key or, with the Null key, under all.
type scope struct {
	node string
	key  history.Value
}

type moments map[scope]int

func (m moments) first(s scope) int {
	if at, known := m[s]; known {
		return at
	}
	return model.Never
}

func (m moments) note(s scope, at int) { m[s] = min(m.first(s), at) }

func (m moments) under(node string, key history.Value) int {
	return min(m.first(scope{node: node}), m.first(scope{node, key}))
}

// Read finds the events crash and left, and the leave operations that did not fail.
func Read(ops []history.Op, calls []model.Call) Departures {
	d := Departures{crashed: moments{}, began: moments{}, ended: moments{}}
	for _, call := range calls {
		if op := call.Invoke; op.F == "leave" && call.Outcome != history.Fail {
			d.began.note(scope{op.Node, op.Key}, call.Start)
			d.ended.note(scope{op.Node, op.Key}, call.End)
		}
	}
	for at := range ops {
		op := &ops[at]
		if op.Process.IsClient() || op.F != events.Crash && op.F != events.Left {
			continue
		}
		whole := scope{node: op.Process.Name}
		if op.Process.IsNemesis() {
			whole.node = cmp.Or(op.Node, whole.node)
		}
		d.began.note(whole, at)
		d.ended.note(whole, at)
		if op.F == events.Crash {
			d.crashed.note(whole, at)
			d.Crashes = append(d.Crashes, at)
		}
	}
	return d
}

// Any reports whether any node crashed or asked to leave.
func (d Departures) Any() bool { return len(d.began) > 0 }

// Crashed returns when the node first crashed.
func (d Departures) Crashed(node string) int { return d.crashed.first(scope{node: node}) }

// Began returns when the node crashed or asked to leave.
func (d Departures) Began(node string, key history.Value) int { return d.began.under(node, key) }

// Ended returns when the node had surely crashed or left.
func (d Departures) Ended(node string, key history.Value) int { return d.ended.under(node, key) }

// Indexes turns positions in the history into a witness.
func Indexes(ops []history.Op, positions ...int) []int {
	indexes := make([]int, len(positions))
	for i, at := range positions {
		indexes[i] = ops[at].Index
	}
	return indexes
}

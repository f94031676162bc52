// Package workload describes a built-in workload to the harness: its parameters,
// its model, and the terms under which that model is promised.
package workload

import (
	"time"

	"github.com/faultline/faultline/checkers/history"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/workloads"
)

// Definition is a workload that users can name.
type Definition struct {
	Name  string
	Doc   string
	Model string
	// Params share one set of names with the system's, the model's and the faults'.
	// The model receives those that it declares.
	Params []params.Spec
	New    func(Setup) (workloads.Workload, error)
	// Terms may be nil, for a workload that assumes nothing.
	Terms func(Setup) Terms

	// Overwrites says that an update can hide the loss of an earlier one. The final
	// reads then come before the updates that test recovery.
	Overwrites bool
	// Converges says that the final operations only read, and that a correct system
	// comes to give the same answers at every node. A run then waits for that.
	Converges bool
	// Reflects, if set, reports whether a final answer accounts for the values of
	// the updates that succeeded, given those that may have.
	Reflects func(answer history.Value, sure, unsure []history.Value) bool
	// EveryNode says that the model makes demands of each node, so none may refuse its final operations.
	EveryNode bool
}

// Setup is the resolved test, as far as a workload cares.
type Setup struct {
	Params   params.Values
	Nodes    int
	Clients  int
	Rate     float64
	Duration time.Duration
	// Real says that time is real, so timers and messages are noisy.
	Real bool
}

// Terms are what follows from a Setup.
type Terms struct {
	Profile nemesis.Profile
	// Constraints are a paper's conditions on its own parameters.
	Constraints []checkers.Assumption
	// Timeout and Settle, if set, are the defaults for a client's patience and for
	// the wait between healing and the settled line.
	Timeout, Settle time.Duration
	// ModelParams are derived parameters for the model; the user's own win.
	ModelParams map[string]string
}

package nemesis

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// Custom is a kind of fault of your own, for nodes that are written in Go. It is planned,
// recorded, repeated and shrunk like a built-in one, so its steps must be deterministic.
type Custom struct {
	// Kind is its name, of lower-case words and hyphens.
	Kind Kind
	// Shapes may be left out, for all that a crash has.
	Shapes []Shape
	// Start does the harm to one victim. If it returns an error, the fault is recorded as skipped.
	Start func(Victim) error
	// Stop, if set, undoes it. Its error ends the run.
	Stop func(Victim) error
	// Restart has each step performed while the node is down, between a crash and a restart.
	Restart bool
}

// Victim is a node under a step of a custom fault. Only faultline implements it, and may add methods.
type Victim interface {
	// Name returns the node's name.
	Name() string
	// Node returns the running node, as your System made it, or nil while it is down.
	Node() nodes.Node
	// Load returns what the node has saved under a key, and Save replaces that.
	Load(key string) history.Value
	Save(key string, value history.Value)
}

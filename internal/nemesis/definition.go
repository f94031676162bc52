package nemesis

import (
	"slices"

	"github.com/faultline/faultline/internal/params"
)

// Definition is all that there is to know about a kind of fault. Each kind has one,
// in a file of its name, and the rest of faultline asks it and never tests a name.
type Definition struct {
	Kind Kind
	// Doc says in a few words what the kind does.
	Doc string
	// Shapes are those that it takes; the first is the default.
	Shapes []Shape
	// Params only mean something with the kind on. Where the first is a number, it is
	// the fault's strength, and zero switches the kind off.
	Params []params.Spec
	// Keys are the keys of a Fault that it takes, beyond those that every kind does.
	Keys []string
	// Lacks, if set, says what a hand-written fault needs and does not have, or "".
	Lacks func(*Fault) string
	Plan  Planner
	Needs Needs
	// LeastNodes, if set, is the smallest cluster for which it can be planned.
	LeastNodes int

	// Takes chooses among the nodes that have started and not departed; nil takes all.
	Takes func(NodeState) bool
	// Punctual says that a fault which finds no victim is skipped, where others wait for one.
	Punctual bool
	// Instant says that it happens once, with no stop, and is recorded under its bare name.
	Instant bool
	// StopsNodes says that its victims are down while it lasts.
	StopsNodes bool
	// ExcusesExit says that a victim may rightly exit, while the fault lasts or later in the
	// same life. It is started again once the fault has stopped.
	ExcusesExit bool
	// Damages says that a victim may rightly exit, or refuse to start or serve, for the rest of the run.
	Damages bool
	// OnLink, for a kind that acts on traffic, adds a fault to a link that it affects.
	OnLink func(*Fault, *Link)
	// Start and Stop make the cluster match, and call done once it does.
	Start, Stop func(stage Stage, s *Strike, done func())
	// Describe says in a few words what a recorded fault did, and to whom.
	Describe func(Line) string
}

// NodeState is how a candidate for a fault is at that moment.
type NodeState struct{ Running, Paused bool }

// Needs is a set of abilities that faults ask of a backend, beyond killing
// processes and dropping packets. A backend prepares only those that a run needs.
type Needs uint16

// The abilities.
const (
	NeedsHolding  Needs = 1 << iota // to hold packets back or copy them
	NeedsClocks                     // to move a node's clock
	NeedsFreezing                   // to freeze a node's processes
	NeedsNewHosts                   // to make hosts in mid-run
	NeedsCustom                     // to perform a Custom effect
	NeedsDisk                       // to stand between a node and its data folder
	NeedsFiles                      // to edit a stopped node's files
)

// Has reports whether the set holds any of the abilities.
func (n Needs) Has(any Needs) bool { return n&any != 0 }

// Table holds the kinds that one test can use: the built-in ones, and its own.
type Table []*Definition

// Find returns the kind's definition, or nil.
func (t Table) Find(kind Kind) *Definition {
	if i := slices.IndexFunc(t, func(d *Definition) bool { return d.Kind == kind }); i >= 0 {
		return t[i]
	}
	return nil
}

// Kinds returns the names, in the table's order.
func (t Table) Kinds() []Kind {
	kinds := make([]Kind, len(t))
	for i, d := range t {
		kinds[i] = d.Kind
	}
	return kinds
}

// In returns the part of the table that a schedule uses.
func (t Table) In(s Schedule) Table {
	return slices.DeleteFunc(slices.Clone(t), func(d *Definition) bool {
		return !slices.ContainsFunc(s, func(f Fault) bool { return f.Kind == d.Kind })
	})
}

// Needs returns what the kinds together ask of a backend.
func (t Table) Needs() (needs Needs) {
	for _, d := range t {
		needs |= d.Needs
	}
	return needs
}

// Params returns the kinds' parameters, and those that belong to no one kind.
func (t Table) Params() []params.Spec {
	var all []params.Spec
	for _, d := range t {
		all = append(all, d.Params...)
	}
	return append(all, generalParams...)
}

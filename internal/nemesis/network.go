package nemesis

import (
	"slices"

	"github.com/faultline/faultline/internal/random"
)

// Network is the state of every link: the faults in force, with their victims chosen.
type Network struct {
	// Base is the link when no fault is on.
	Base   Link
	Faults []Fault
}

// Link returns what the faults together do to traffic from one node to another.
func (n Network) Link(from, to string) Link {
	if from == to {
		return Link{}
	}
	link := n.Base
	for i := range n.Faults {
		f := &n.Faults[i]
		if f.Affects(from, to) {
			f.Kind.Definition().OnLink(f, &link)
		}
	}
	return link
}

// Affects reports whether a link fault whose victims are chosen touches the
// traffic from one node to another.
func (f *Fault) Affects(from, to string) bool {
	a, b := slices.Index(f.Nodes, from), slices.Index(f.Nodes, to)
	switch f.Shape {
	case All:
		return true
	case Some:
		return random.Key(f.Draw).Named(from).Named(to).Below(2) == 0 || a == 0 && b == 1
	case OnePair:
		return a == 0 && b == 1
	case OneWay:
		return a >= 0 && b < 0
	case Bridge:
		middle := len(f.Nodes) / 2
		return a >= 0 && b >= 0 && (a-middle)*(b-middle) < 0
	case Ring:
		n := len(f.Nodes)
		distance := min((a-b+n)%n, (b-a+n)%n)
		return a >= 0 && b >= 0 && distance > ringReach(n)
	}
	if f.Kind == Partition {
		return (a >= 0) != (b >= 0)
	}
	return a >= 0 || b >= 0
}

// ringReach is how many neighbours on each side make a majority with the node itself.
func ringReach(n int) int { return (n/2 + 1) / 2 }

// Worst returns a link that every fault in force affects.
func (n Network) Worst() Link {
	link := n.Base
	for i := range n.Faults {
		n.Faults[i].Kind.Definition().OnLink(&n.Faults[i], &link)
	}
	return link
}

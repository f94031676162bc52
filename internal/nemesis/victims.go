package nemesis

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/internal/random"
)

// Fits reports whether the shape does something among n nodes, for this kind.
func (k Kind) Fits(shape Shape, n int) bool {
	switch {
	case k == Partition && shape == Ring:
		return n >= 4
	case shape == Bridge, shape == Minority, k == Partition && shape == Majority:
		return n >= 3
	case k.OnLinks():
		return n >= 2
	}
	return n >= 1
}

// Victims returns the nodes that the fault hits among candidates, which are
// oldest first, or nil if it would do nothing to them. Each node's rank depends
// only on its name and the draw, so removing one node leaves the choice alone.
func (f Fault) Victims(candidates []string) []string {
	n := len(candidates)
	if len(f.Nodes) > 0 {
		named := slices.DeleteFunc(slices.Clone(f.Nodes), func(node string) bool { return !slices.Contains(candidates, node) })
		if !f.bites(named, n) {
			return nil
		}
		return named
	}
	if !f.Kind.Fits(f.Shape, n) {
		return nil
	}
	if f.Shape == Oldest {
		return []string{candidates[0]}
	}
	key := random.Key(f.Draw)
	order := slices.SortedFunc(slices.Values(candidates), func(a, b string) int { return cmp.Compare(key.Named(a), key.Named(b)) })
	switch f.Shape {
	case Bridge, Ring:
		return order
	case OnePair, Some:
		return order[:2]
	}
	chosen := order[:f.count(n)]
	return slices.DeleteFunc(slices.Clone(candidates), func(node string) bool { return !slices.Contains(chosen, node) })
}

func (f Fault) count(n int) int {
	minority := max(1, (n-1)/2)
	switch f.Shape {
	case All:
		return n
	case Halves:
		return n / 2
	case Minority:
		return minority
	case Majority:
		if f.Kind == Partition {
			return minority // the side that is named; the majority is everyone else
		}
		return n/2 + 1
	case OneWay, Flapping:
		return 1 + random.Key(f.Draw).With(1).Below(n-1)
	}
	return 1
}

// bites reports whether the fault does anything when named are its victims among n nodes.
func (f Fault) bites(named []string, n int) bool {
	switch {
	case f.Shape == Bridge, f.Shape == Ring:
		return f.Kind.Fits(f.Shape, len(named))
	case f.Shape == OnePair, f.Shape == Some:
		return len(named) >= 2
	case f.Kind == Partition:
		return len(named) > 0 && len(named) < n
	}
	return len(named) > 0 && f.Kind.Fits(One, n)
}

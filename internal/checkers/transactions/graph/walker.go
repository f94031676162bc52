package graph

import (
	"math"
	"slices"
)

const unlimited = math.MaxInt32

// walker searches a digraph many times, at a cost that depends only on what each search visits.
type walker struct {
	*digraph
	visits []visit
	round  int32
	// current and next hold the vertices at two successive distances.
	current, next []int32
	// work counts the arcs that were followed.
	work int
}

// visit says how a search reached a vertex. It is stale unless round is the walker's.
type visit struct{ round, distance, from, edge int32 }

func newWalker(d *digraph) *walker { return &walker{digraph: d, visits: make([]visit, len(d.node))} }

// path returns the edges of a shortest path through admitted vertices, or nil if none is within the limit.
// From a vertex to itself that is a cycle. The length is the number of transactions that edges enter.
func (w *walker) path(from, to, limit int32, admits func(vertex int32) bool) (edges []int32, length int32) {
	w.round++
	w.visits[from] = visit{round: w.round}
	w.current, w.next = append(w.current[:0], from), w.next[:0]
	arrival := visit{distance: unlimited}
	for distance := int32(0); len(w.current) > 0 && distance <= limit && distance < arrival.distance; distance++ {
		for i := 0; i < len(w.current); i++ {
			v := w.current[i]
			if w.visits[v].distance < distance {
				continue
			}
			for a := range w.arcsFrom(v) {
				w.work++
				step := visit{w.round, distance, v, a.edge}
				if a.edge != noEdge && w.isTransaction(w.node[a.to]) {
					step.distance++
				}
				switch before := &w.visits[a.to]; {
				case step.distance > limit:
				case a.to == to:
					if step.distance < arrival.distance {
						arrival = step
					}
				case before.round == w.round && before.distance <= step.distance || !admits(a.to):
				case step.distance == distance:
					*before, w.current = step, append(w.current, a.to)
				default:
					*before, w.next = step, append(w.next, a.to)
				}
			}
		}
		w.current, w.next = w.next, w.current[:0]
	}
	if arrival.distance == unlimited {
		return nil, 0
	}
	for step := arrival; ; step = w.visits[step.from] {
		if step.edge != noEdge {
			edges = append(edges, step.edge)
		}
		if step.from == from {
			slices.Reverse(edges)
			return edges, arrival.distance
		}
	}
}

// reach appends a vertex, and all that the digraph leads to from it through admitted vertices.
// The digraph may be the reverse of the walker's own.
func (w *walker) reach(found []int32, d *digraph, from int32, admits func(vertex int32) bool) []int32 {
	w.round++
	w.visits[from].round = w.round
	found = append(found, from)
	for i := len(found) - 1; i < len(found); i++ {
		for a := range d.arcsFrom(found[i]) {
			if w.work++; w.visits[a.to].round != w.round && admits(a.to) {
				w.visits[a.to].round, found = w.round, append(found, a.to)
			}
		}
	}
	return found
}

package graph

import (
	"cmp"
	"slices"
)

// order is a topological order of an acyclic view, which stays one as edges are added
// (Pearce and Kelly, JEA 2007). Taking an edge back needs no change to it.
type order struct {
	*walker
	reverse *digraph
	// place holds each vertex's place in the order.
	place []int32
	// moved and places are kept only to save allocations.
	moved, places []int32
}

// newOrder starts from the order of completion, which is close to the one in which most databases commit.
// Where an edge disagrees, its start is moved forward. A transaction that never completed comes as late as it can.
func (g *Graph) newOrder(view View) *order {
	all := g.allEdges()
	o := &order{walker: newWalker(g.digraph(view, all, forwards)), reverse: g.digraph(view, all, backwards)}
	byCompletion := make([]int32, len(g.calls))
	for txn := range byCompletion {
		byCompletion[txn] = int32(txn)
	}
	slices.SortStableFunc(byCompletion, func(a, b int32) int { return cmp.Compare(g.calls[a].End, g.calls[b].End) })

	type frame struct{ vertex, nextArc int32 }
	o.place = make([]int32, len(o.node))
	entered, placed := make([]bool, len(o.node)), int32(0)
	var path []frame
	enter := func(v int32) {
		if !entered[v] {
			entered[v], path = true, append(path, frame{v, o.reverse.start[v]})
		}
	}
	placeAfterPredecessors := func(v int32) {
		for enter(v); len(path) > 0; {
			if top := &path[len(path)-1]; top.nextArc < o.reverse.start[top.vertex+1] {
				top.nextArc++
				enter(o.reverse.arcs[top.nextArc-1].to)
			} else {
				o.place[top.vertex], placed, path = placed, placed+1, path[:len(path)-1]
			}
		}
	}
	for _, txn := range byCompletion {
		placeAfterPredecessors(o.commit(txn))
	}
	for v := range o.node {
		placeAfterPredecessors(int32(v))
	}
	return o
}

// agrees reports whether the edge leads forward in the order.
func (o *order) agrees(edge *Edge) bool {
	from, to := o.ends(edge)
	return o.place[from] < o.place[to]
}

// wayBack returns a shortest path with which the edge would close a cycle, or nil.
func (o *order) wayBack(edge *Edge) []int32 {
	if o.agrees(edge) {
		return nil
	}
	from, to := o.ends(edge)
	path, _ := o.path(to, from, unlimited, func(v int32) bool { return o.place[v] < o.place[from] })
	return path
}

// insert adds an edge that closes no cycle, and returns the vertices that had to move.
func (o *order) insert(edge *Edge, id int32) []int32 {
	from, to := o.ends(edge)
	o.moved = o.moved[:0]
	if !o.agrees(edge) {
		// Between the two ends, what leads to the edge and what it leads to share out their places anew.
		byPlace := func(a, b int32) int { return int(o.place[a] - o.place[b]) }
		o.moved = o.reach(o.moved, o.reverse, from, func(v int32) bool { return o.place[v] > o.place[to] })
		before := len(o.moved)
		o.moved = o.reach(o.moved, o.digraph, to, func(v int32) bool { return o.place[v] < o.place[from] })
		slices.SortFunc(o.moved[:before], byPlace)
		slices.SortFunc(o.moved[before:], byPlace)
		o.places = o.places[:0]
		for _, v := range o.moved {
			o.places = append(o.places, o.place[v])
		}
		slices.Sort(o.places)
		for i, v := range o.moved {
			o.place[v] = o.places[i]
		}
	}
	o.push(from, arc{to, id})
	o.reverse.push(to, arc{from, id})
	return o.moved
}

// keepInserted takes back all but the first so many inserted edges.
func (o *order) keepInserted(count int) {
	o.keepAdded(count)
	o.reverse.keepAdded(count)
}

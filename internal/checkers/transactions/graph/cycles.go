package graph

import (
	"context"
	"slices"

	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// The search for short cycles in one view follows about so many arcs, and so many more for each that the view has.
const baseWork, workPerArc = 2_000_000, 20

// Dependency is an edge between two transactions.
type Dependency struct {
	Edge
	// Forced says that no read shows the order of writes on which the edge rests,
	// but the other order closes a cycle too. Because holds that cycle's transactions.
	Forced  bool
	Because []int32
	// Against is the edge that contradicts the other order, if one alone does.
	Against *Edge
}

// Cycle is a sequence of dependencies, each from the transaction that the one before leads to.
type Cycle []Dependency

// Count returns how many dependencies are of a kind.
func (c Cycle) Count(kind Kind) (count int) {
	for _, d := range c {
		if d.Kind == kind {
			count++
		}
	}
	return count
}

// View returns the weakest view that has the cycle.
func (c Cycle) View() (view View) {
	switch {
	case c.hasAdjacentRW():
		view.Cycles = levels.AllCycles
	case c.Count(RW) > 0:
		view.Cycles = levels.SnapshotCycles
	case c.Count(WR) > 0:
		view.Cycles = levels.FlowCycles
	}
	switch {
	case c.Count(RealTime) > 0:
		view.Order = levels.RealTimeOrder
	case c.Count(Process) > 0:
		view.Order = levels.SessionOrder
	}
	return view
}

func (c Cycle) hasAdjacentRW() bool {
	for i, d := range c {
		if d.Kind == RW && c[(i+1)%len(c)].Kind == RW {
			return true
		}
	}
	return false
}

// Cycles returns a shortest cycle from each strongly connected component of the view, and at least one
// if the view is cyclic. Each comes from the weakest view in which its component has a cycle.
func (g *Graph) Cycles(view View) (cycles []Cycle) {
	explained := map[int32]bool{}
	for _, weaker := range view.Weaker() {
		edges := g.edgesOnCycles(weaker)
		if len(edges) == 0 {
			continue
		}
		w := newWalker(g.digraph(weaker, edges, forwards))
		component, maxWork := w.components(), baseWork+workPerArc*len(edges)
		for _, members := range w.group(component) {
			if !slices.ContainsFunc(members, func(v int32) bool { return explained[w.node[v]] }) {
				cycles = append(cycles, w.cycleOf(w.shortestCycle(members, component, maxWork)))
			}
		}
		for _, id := range edges {
			explained[g.edges[id].To.Txn] = true
		}
	}
	return cycles
}

// group returns the transactions' vertices of each component that has a cycle, earliest first.
func (w *walker) group(component []int32) (groups [][]int32) {
	place := map[int32]int{}
	for vertex, node := range w.node {
		if !w.isTransaction(node) {
			break
		}
		at, known := place[component[vertex]]
		if !known {
			at, groups = len(groups), append(groups, nil)
			place[component[vertex]] = at
		}
		groups[at] = append(groups[at], int32(vertex))
	}
	return slices.DeleteFunc(groups, func(members []int32) bool { return len(members) < 2 })
}

// shortestCycle looks for each cycle from its latest transaction, and so need not look at later ones. That keeps
// each search local, even along the chain of real time. If the work runs out it settles for the shortest so far.
func (w *walker) shortestCycle(members, component []int32, maxWork int) (shortest []int32) {
	const shortestPossible = 2
	own, limit := component[members[0]], int32(unlimited)
	for _, last := range members {
		if limit < shortestPossible || w.work > maxWork {
			break
		}
		latest := w.position[w.node[last]]
		admits := func(v int32) bool { return component[v] == own && w.position[w.node[v]] <= latest }
		if edges, length := w.path(last, last, limit, admits); edges != nil {
			shortest, limit = edges, length-1
		}
	}
	if shortest == nil {
		shortest, _ = w.path(members[0], members[0], unlimited, func(v int32) bool { return component[v] == own })
	}
	return shortest
}

// cycleOf turns a closed path into a cycle, with the plainest edge between each pair of transactions.
func (w *walker) cycleOf(edges []int32) Cycle {
	path := make(Cycle, len(edges))
	for i, id := range edges {
		path[i].Edge = w.edges[id]
	}
	cycle := w.skipJunctions(path)
	for i := range cycle {
		d := &cycle[i]
		for _, a := range w.fixedArcs(w.commit(d.From.Txn)) {
			// An rw edge in place of a client's order could make a cycle that the view allows.
			if a.edge != noEdge && w.node[a.to] == d.To.Txn && w.edges[a.edge].Kind < d.Kind && w.edges[a.edge].Kind != RW {
				d.Edge = w.edges[a.edge]
			}
		}
	}
	return cycle.tidy()
}

// skipJunctions makes one dependency of each path through junctions. The path starts at a transaction.
func (g *Graph) skipJunctions(path Cycle) (cycle Cycle) {
	for _, d := range path {
		if g.isTransaction(d.From.Txn) {
			cycle = append(cycle, d)
		} else {
			cycle[len(cycle)-1].To = d.To
		}
	}
	return cycle
}

// tidy cuts out detours, and starts the cycle at its earliest transaction.
func (c Cycle) tidy() Cycle {
	// A path may pass a split transaction's begin and its commit apart. Of the two loops that meet there, one is forbidden too.
	seen := map[int32]int{}
	for i, d := range c {
		if first, again := seen[d.From.Txn]; again {
			if inner := c[first:i]; !inner.hasAdjacentRW() {
				return inner.tidy()
			}
			return slices.Concat(c[:first], c[i:]).tidy()
		}
		seen[d.From.Txn] = i
	}
	earliest := seen[slices.MinFunc(c, func(a, b Dependency) int { return int(a.From.Txn - b.From.Txn) }).From.Txn]
	var tidied Cycle
	for _, d := range slices.Concat(c[earliest:], c[:earliest]) {
		if last := len(tidied) - 1; last >= 0 && d.Kind == Process && tidied[last].Kind == Process {
			tidied[last].To = d.To
		} else {
			tidied = append(tidied, d)
		}
	}
	return tidied
}

// SingleRWCycles returns up to so many cycles with one rw edge, and otherwise only ww and wr edges. It asks of each
// rw edge whether its end leads back to its start, which is not linear, but concerns only the cycles that snapshot
// isolation forbids. The result is incomplete if ctx has ended.
func (g *Graph) SingleRWCycles(ctx context.Context, most int) (cycles []Cycle) {
	edges := g.edgesOnCycles(View{Cycles: levels.SnapshotCycles})
	w := newWalker(g.digraph(View{Cycles: levels.FlowCycles}, edges, forwards))
	component := w.components()
	beyond := map[int32][]Access{}
	for _, id := range edges {
		if edge := g.edges[id]; !g.isTransaction(edge.From.Txn) {
			beyond[edge.From.Txn] = append(beyond[edge.From.Txn], edge.To)
		}
	}
	for _, id := range edges {
		edge := g.edges[id]
		if edge.Kind != RW || !g.isTransaction(edge.From.Txn) {
			continue
		}
		writes := beyond[edge.To.Txn]
		if g.isTransaction(edge.To.Txn) {
			writes = []Access{edge.To}
		}
		reader := w.vertex[edge.From.Txn]
		for _, edge.To = range writes {
			if len(cycles) == most || ctx.Err() != nil {
				return cycles
			}
			back, _ := w.path(w.vertex[edge.To.Txn], reader, unlimited, func(v int32) bool { return component[v] >= component[reader] })
			if back != nil {
				cycle := Cycle{{Edge: edge}}
				for _, id := range back {
					cycle = append(cycle, Dependency{Edge: g.edges[id]})
				}
				cycles = append(cycles, cycle.tidy())
			}
		}
	}
	return cycles
}

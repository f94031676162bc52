package graph

import (
	"iter"
	"math"
	"slices"

	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// noEdge marks the arc from a transaction's begin to its commit.
const noEdge = -1

type arc struct{ to, edge int32 }

type direction bool

const (
	forwards  direction = false
	backwards direction = true
)

// digraph holds some of a view's edges as adjacency lists. A node has one vertex, or two if it is a split transaction.
type digraph struct {
	*Graph
	split bool
	// vertex holds each node's first vertex, and node is the inverse.
	vertex, node []int32
	// The arcs from v are arcs[start[v]:start[v+1]], and then the chain of added ones from lastAdded[v].
	start, lastAdded []int32
	arcs             []arc
	added            []addedArc
}

// addedArc is an arc that a search may take back. Places in digraph.added count from 1.
type addedArc struct {
	arc
	from, previous int32
}

// digraph lays out those of the edges that the view admits. Given all edges, it has a vertex for every node.
func (g *Graph) digraph(view View, edges []int32, way direction) *digraph {
	d := &digraph{Graph: g, split: view.Cycles == levels.SnapshotCycles}
	d.number(edges)
	admits := view.admits()
	each := func(visit func(from int32, a arc)) {
		for _, id := range edges {
			if edge := &g.edges[id]; admits[edge.Kind] {
				from, to := d.ends(edge)
				if way == backwards {
					from, to = to, from
				}
				visit(from, arc{to, id})
			}
		}
		for commit := int32(1); d.split && int(commit) < len(d.node); commit++ {
			if begin := commit - 1; d.node[begin] == d.node[commit] && way == forwards {
				visit(begin, arc{commit, noEdge})
			} else if d.node[begin] == d.node[commit] {
				visit(commit, arc{begin, noEdge})
			}
		}
	}
	// A counting sort. Filling moves each start[v+1] from the beginning of v's arcs to their end.
	d.start = make([]int32, len(d.node)+2)
	each(func(from int32, _ arc) { d.start[from+2]++ })
	for v := 2; v < len(d.start); v++ {
		d.start[v] += d.start[v-1]
	}
	count := int(d.start[len(d.start)-1])
	d.arcs = budget.Large[arc](count)[:count]
	each(func(from int32, a arc) {
		d.arcs[d.start[from+1]] = a
		d.start[from+1]++
	})
	return d
}

// number gives vertices to the nodes that the edges touch.
func (d *digraph) number(edges []int32) {
	const used = 1
	d.vertex = make([]int32, len(d.position))
	all := len(edges) == len(d.edges)
	for i := 0; i < len(edges) && !all; i++ {
		edge := &d.edges[edges[i]]
		d.vertex[edge.From.Txn], d.vertex[edge.To.Txn] = used, used
	}
	for node := range int32(len(d.vertex)) {
		if all || d.vertex[node] == used {
			d.vertex[node], d.node = int32(len(d.node)), append(d.node, node)
			if d.split && d.isTransaction(node) {
				d.node = append(d.node, node)
			}
		}
	}
}

// commit returns a node's last vertex.
func (d *digraph) commit(node int32) int32 {
	if d.split && d.isTransaction(node) {
		return d.vertex[node] + 1
	}
	return d.vertex[node]
}

func (d *digraph) ends(edge *Edge) (from, to int32) {
	if edge.Kind == RW {
		return d.vertex[edge.From.Txn], d.commit(edge.To.Txn)
	}
	return d.commit(edge.From.Txn), d.vertex[edge.To.Txn]
}

func (d *digraph) fixedArcs(vertex int32) []arc { return d.arcs[d.start[vertex]:d.start[vertex+1]] }

func (d *digraph) arcsFrom(vertex int32) iter.Seq[arc] {
	return func(yield func(arc) bool) {
		for _, a := range d.fixedArcs(vertex) {
			if !yield(a) {
				return
			}
		}
		if d.lastAdded == nil {
			return
		}
		for at := d.lastAdded[vertex]; at > 0 && yield(d.added[at-1].arc); {
			at = d.added[at-1].previous
		}
	}
}

func (d *digraph) push(from int32, a arc) {
	if d.lastAdded == nil {
		d.lastAdded = make([]int32, len(d.node))
	}
	d.added = append(d.added, addedArc{a, from, d.lastAdded[from]})
	d.lastAdded[from] = int32(len(d.added))
}

// keepAdded takes back all but the first so many added arcs.
func (d *digraph) keepAdded(count int) {
	for _, a := range slices.Backward(d.added[count:]) {
		d.lastAdded[a.from] = a.previous
	}
	d.added = d.added[:count]
}

// components numbers the strongly connected components, by Tarjan's algorithm. No arc leads to a higher number.
func (d *digraph) components() []int32 {
	const unvisited, finished = 0, math.MaxInt32
	type frame struct{ vertex, nextArc, reached int32 }
	component := make([]int32, len(d.node))
	// low holds the earliest visit that a vertex is known to reach among the unfinished.
	low := make([]int32, len(d.node))
	var path []frame
	var unfinished []int32
	var visits, count int32
	enter := func(v int32) {
		visits++
		low[v], path, unfinished = visits, append(path, frame{v, d.start[v], visits}), append(unfinished, v)
	}
	// Most arcs lead to later transactions, so starting from the last keeps the path short.
	for root := range d.latestFirst() {
		if low[root] == unvisited {
			enter(root)
		}
		for len(path) > 0 {
			top := &path[len(path)-1]
			v := top.vertex
			if top.nextArc < d.start[v+1] {
				if to := d.arcs[top.nextArc].to; low[to] == unvisited {
					enter(to)
				} else {
					low[v] = min(low[v], low[to])
					top.nextArc++
				}
				continue
			}
			if low[v] == top.reached {
				for member := int32(-1); member != v; {
					member, unfinished = unfinished[len(unfinished)-1], unfinished[:len(unfinished)-1]
					low[member], component[member] = finished, count
				}
				count++
			}
			path = path[:len(path)-1]
		}
	}
	return component
}

// latestFirst yields the transactions' vertices from the last to the first, and then the junctions'.
func (d *digraph) latestFirst() iter.Seq[int32] {
	return func(yield func(int32) bool) {
		junctions, _ := slices.BinarySearch(d.node, int32(len(d.calls)))
		for i := range len(d.node) {
			vertex := i
			if i < junctions {
				vertex = junctions - 1 - i
			}
			if !yield(int32(vertex)) {
				return
			}
		}
	}
}

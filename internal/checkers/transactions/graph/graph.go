// Package graph finds the cycles of dependencies between transactions that an isolation level forbids.
//
// An edge from one transaction to another says that the first must come before the second.
// The kinds are those of Adya's thesis: the second overwrote the first's write (ww), read it
// (wr), or overwrote what the first had read (rw). A history is serializable if the edges
// form no cycle. Take a write skew:
//
//	T1: read x = [], append 1 to y
//	T2: read y = [], append 1 to x
//
// T1 missed T2's append, so T1 -rw-> T2, and likewise T2 -rw-> T1. No order satisfies both.
//
// A level looks at the graph through a [View], which admits only some kinds of edge.
// Snapshot isolation forbids just the cycles with no two rw edges in a row. Its view splits
// each transaction into a begin and a commit: rw edges go from a begin to a commit, all others
// from a commit to a begin, and each begin leads to its own commit. Two rw edges then cannot
// follow each other, so the write skew above is no cycle (Cerone and Gotsman, PODC 2016).
//
// A junction is a node that is no transaction. It joins many transactions to many others with
// a linear number of edges, and a path through junctions counts as one dependency.
//
// Where reads leave the order of a key's writes open, [Graph.Search] looks for one that closes no cycle.
package graph

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// Kind is why one transaction comes before another.
type Kind uint8

// The kinds, in the order in which a witness prefers them.
const (
	WW Kind = iota
	WR
	RW
	Process
	RealTime
)

func (k Kind) String() string { return [...]string{"ww", "wr", "rw", "process", "realtime"}[k] }

// Access is a transaction, and the read or write of it that an edge rests on. The graph only carries Step along.
type Access struct{ Txn, Step int32 }

// Edge says that From comes before To.
type Edge struct {
	From, To Access
	Kind     Kind
}

// View is the part of the graph in which a level forbids cycles.
type View struct {
	Cycles levels.Cycles
	Order  levels.Order
}

// Includes reports whether every cycle of the other view is one of this view too.
func (v View) Includes(other View) bool { return v.Cycles >= other.Cycles && v.Order >= other.Order }

// Weaker returns the views that v includes, itself last. Those that need no clock come first.
func (v View) Weaker() (views []View) {
	for order := range v.Order + 1 {
		for cycles := range v.Cycles + 1 {
			views = append(views, View{cycles, order})
		}
	}
	return views
}

func (v View) admits() [RealTime + 1]bool {
	return [...]bool{
		WW: true, WR: v.Cycles >= levels.FlowCycles, RW: v.Cycles >= levels.SnapshotCycles,
		Process: v.Order >= levels.SessionOrder, RealTime: v.Order >= levels.RealTimeOrder,
	}
}

// Graph holds the dependencies. Its nodes are the transactions, in order of invocation, and then the junctions.
// All edges must be added before it is asked anything.
type Graph struct {
	calls []model.Call
	edges []Edge
	// position holds each node's place in the history. No path of real time leads to an earlier one.
	position []int32
	// onCycles caches edgesOnCycles.
	onCycles map[View][]int32
}

// New returns a graph of the calls, with room for so many edges.
func New(calls []model.Call, edges int) *Graph {
	g := &Graph{calls: calls, edges: budget.Large[Edge](edges), position: make([]int32, len(calls), 2*len(calls)), onCycles: map[View][]int32{}}
	for txn, call := range calls {
		g.position[txn] = int32(call.Start)
	}
	return g
}

// Clone returns a copy that can take further edges.
func (g *Graph) Clone() *Graph {
	return &Graph{calls: g.calls, edges: slices.Clip(g.edges), position: slices.Clip(g.position), onCycles: map[View][]int32{}}
}

func (g *Graph) isTransaction(node int32) bool { return int(node) < len(g.calls) }

func (g *Graph) junction(position int) Access {
	g.position = append(g.position, int32(position))
	return Access{Txn: int32(len(g.position) - 1)}
}

// Add adds an edge, unless it is from a transaction to itself.
func (g *Graph) Add(from, to Access, kind Kind) {
	if from.Txn != to.Txn {
		g.edges = append(g.edges, Edge{from, to, kind})
	}
}

// AddMissed says that each of the reads missed each of the writes. Both are in order of transaction.
func (g *Graph) AddMissed(reads, writes []Access) {
	if len(reads) <= 1 || len(writes) <= 1 {
		for _, read := range reads {
			for _, write := range writes {
				g.Add(read, write, RW)
			}
		}
		return
	}
	junction, firstOfBoth := g.junction(-1), -1
	for _, write := range writes {
		g.Add(junction, write, RW)
	}
	for _, read := range reads {
		// A reader that also writes would reach itself through the junction.
		own, alsoWrites := slices.BinarySearchFunc(writes, read.Txn, func(a Access, txn int32) int { return int(a.Txn - txn) })
		switch {
		case !alsoWrites:
			g.Add(read, junction, RW)
		case firstOfBoth < 0:
			firstOfBoth = own
			g.AddMissed([]Access{read}, writes)
		default:
			// Two such readers are a lost update. One cycle shows that, where all pairs would be quadratic.
			g.Add(read, writes[firstOfBoth], RW)
		}
	}
}

// AddClientOrders adds the process and real-time edges between the committed transactions.
// One whose outcome is unknown may commit at any later time, so it gives no such edge.
func (g *Graph) AddClientOrders(committed []bool, lines int) {
	const nobody = 0
	// at holds, for each line of the history, one more than the transaction that starts or ends there.
	at := make([]int32, lines)
	for txn, call := range g.calls {
		if committed[txn] {
			at[call.Start] = int32(txn) + 1
		}
		if call.Outcome == history.OK {
			at[call.End] = int32(txn) + 1
		}
	}
	// Completions with no invocation between them share a junction, and the junctions form a chain.
	var completed Access
	anyCompleted, open := false, false
	latest := map[int]Access{}
	for line, entry := range at {
		if entry == nobody {
			continue
		}
		txn, call := Access{Txn: entry - 1}, &g.calls[entry-1]
		if line == call.Start {
			if open = false; anyCompleted {
				g.Add(completed, txn, RealTime)
			}
			if before, ran := latest[call.Invoke.Process.Client]; ran {
				g.Add(before, txn, Process)
			}
			continue
		}
		if !open {
			next := g.junction(line)
			if anyCompleted {
				g.Add(completed, next, RealTime)
			}
			completed, anyCompleted, open = next, true, true
		}
		g.Add(txn, completed, RealTime)
		latest[call.Invoke.Process.Client] = txn
	}
}

// Cyclic reports whether the view has a cycle.
func (g *Graph) Cyclic(view View) bool { return len(g.edgesOnCycles(view)) > 0 }

// edgesOnCycles returns the edges that lie on a cycle of the view. Only the strongest view looks
// at the whole graph; each other starts from the few edges that a stronger one has left.
func (g *Graph) edgesOnCycles(view View) []int32 {
	kept, known := g.onCycles[view]
	if known {
		return kept
	}
	var candidates []int32
	switch {
	case view.Cycles < levels.AllCycles:
		candidates = g.edgesOnCycles(View{view.Cycles + 1, view.Order})
	case view.Order < levels.RealTimeOrder:
		candidates = g.edgesOnCycles(View{view.Cycles, view.Order + 1})
	default:
		candidates = g.allEdges()
	}
	if len(candidates) > 0 {
		d := g.digraph(view, candidates, forwards)
		component := d.components()
		for vertex := range int32(len(d.node)) {
			for _, a := range d.fixedArcs(vertex) {
				if a.edge != noEdge && component[vertex] == component[a.to] {
					kept = append(kept, a.edge)
				}
			}
		}
	}
	g.onCycles[view] = kept
	return kept
}

func (g *Graph) allEdges() []int32 {
	ids := budget.Large[int32](len(g.edges))[:len(g.edges)]
	for id := range ids {
		ids[id] = int32(id)
	}
	return ids
}

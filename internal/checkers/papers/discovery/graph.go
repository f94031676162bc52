package discovery

import (
	"context"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
)

// maxSamples bounds the points of the diameter's curve.
const maxSamples = 200

// graph is the undirected join-connectivity graph: the live, active nodes, with an
// edge wherever one knows another.
type graph struct {
	nodes      []*node
	neighbours [][]int32
	// steps counts the work done on it.
	steps int
}

// graphAt returns the graph just after the line at a position.
func (h *record) graphAt(position int) *graph {
	g := &graph{steps: len(h.nodes)}
	vertex := slices.Repeat([]int32{-1}, len(h.nodes))
	for _, n := range h.nodes {
		if n.activated <= position && position < n.crashed {
			vertex[n.number], g.nodes = int32(len(g.nodes)), append(g.nodes, n)
		}
	}
	g.neighbours = make([][]int32, len(g.nodes))
	for u, n := range g.nodes {
		known := n.worldAt(position).known
		g.steps += len(known)
		for _, k := range known {
			if v := vertex[k]; v >= 0 && int(v) != u {
				g.neighbours[u], g.neighbours[v] = append(g.neighbours[u], v), append(g.neighbours[v], int32(u))
			}
		}
	}
	return g
}

// search fills in the distance from the source of each vertex that it reaches and
// that has none yet, counting from 1. It returns them, nearest first.
func (g *graph) search(source int32, distance, queue []int32) []int32 {
	queue, distance[source] = append(queue[:0], source), 1
	// Stopping once all are reached makes a dense graph as cheap as a sparse one.
	for next := 0; next < len(queue) && len(queue) < len(g.nodes); next++ {
		u := queue[next]
		g.steps += len(g.neighbours[u])
		for _, v := range g.neighbours[u] {
			if distance[v] == 0 {
				distance[v], queue = distance[u]+1, append(queue, v)
			}
		}
	}
	return queue
}

func (g *graph) components() (count int) {
	distance, queue := make([]int32, len(g.nodes)), []int32(nil)
	for u := range distance {
		if distance[u] == 0 {
			count++
			queue = g.search(int32(u), distance, queue)
		}
	}
	return count
}

// diameter returns that of a connected graph. Each search bounds how far every
// other vertex can be from the rest, so few need a search of their own. The next
// source is in turn the most remote and the most central that is still in doubt.
func (g *graph) diameter(ctx context.Context) int {
	n := len(g.nodes)
	distance, queue := make([]int32, n), []int32(nil)
	least, most := make([]int32, n), slices.Repeat([]int32{int32(n)}, n)
	var diameter int32
	for source, remote := 0, true; source >= 0 && ctx.Err() == nil; remote = !remote {
		clear(distance)
		queue = g.search(int32(source), distance, queue)
		reach := distance[queue[n-1]] - 1
		diameter, source, g.steps = max(diameter, reach), -1, g.steps+n
		for v := range distance {
			d := distance[v] - 1
			least[v], most[v] = max(least[v], d, reach-d), min(most[v], reach+d)
			if most[v] > diameter && (source < 0 || remote && most[v] > most[source] || !remote && least[v] < least[source]) {
				source = v
			}
		}
	}
	return int(diameter)
}

// diameters returns the diameter over time, as [nanoseconds, diameter] at each
// change, with null while the graph is disconnected. A long history is sampled, so
// that the curve costs no more than a few readings of it.
func (h *record) diameters(ctx context.Context) history.Value {
	var changes []int
	for at, op := range h.ops {
		if op.F == "world" || op.F == events.Crash || op.F == events.Left || op.F == "join" && op.Type == history.OK {
			changes = append(changes, at)
		}
	}
	var points []history.Value
	last, budget, stride := history.Value("none yet"), 5_000_000+10*h.names, len(changes)/maxSamples+1
	for i, steps := 0, 0; i < len(changes) && ctx.Err() == nil; i++ {
		if at := changes[i]; i == len(changes)-1 || i%stride == 0 && steps <= budget/len(changes)*i {
			g, value := h.graphAt(at), history.Null
			if g.components() == 1 {
				value = history.Int(int64(g.diameter(ctx)))
			}
			if steps += g.steps; len(g.nodes) > 0 && (value != last || i == len(changes)-1) {
				points, last = append(points, history.List(history.Int(int64(h.ops[at].Time)), value)), value
			}
		}
	}
	return history.List(points...)
}

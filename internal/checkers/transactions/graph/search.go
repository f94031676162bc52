package graph

import (
	"context"
	"iter"
	"slices"

	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// Version is a transaction's last write to a key, and the reads of others that returned it.
type Version struct {
	Write Access
	Reads []Access
}

// edgesTo yields the edges that follow if v is older than another version of its key.
func (v *Version) edgesTo(newer *Version) iter.Seq[Edge] {
	return func(yield func(Edge) bool) {
		if !yield(Edge{v.Write, newer.Write, WW}) {
			return
		}
		for _, read := range v.Reads {
			if read.Txn != newer.Write.Txn && !yield(Edge{read, newer.Write, RW}) {
				return
			}
		}
	}
}

// Search looks for an order of each key's versions with which an acyclic view stays so. If there is none, it
// returns a cycle. It gives up when ctx ends or, if maxWork is positive, after following that many arcs.
//
// The problem is NP-complete, but a real history is nearly in order already. So the search keeps one
// topological order, and attends only to two successive versions whose edges disagree with it. If one
// of their two orders closes a cycle, the other is forced. If neither does, it guesses, though only once
// nothing more is forced. If both do, it reverses the latest guess on which those two cycles depend.
func (g *Graph) Search(ctx context.Context, view View, keys [][]Version, maxWork int) (refutation Cycle, finished bool) {
	s := &search{order: g.newOrder(view), keys: keys, isPending: make([]bool, len(keys))}
	s.indexKeys()
	for _, s.mayGuess = range []bool{false, true} {
		for key := len(keys) - 1; key >= 0; key-- {
			s.revisit(int32(key))
		}
		for len(s.pending) > 0 {
			key := s.pending[len(s.pending)-1]
			s.pending, s.isPending[key] = s.pending[:len(s.pending)-1], false
			for older, newer := range s.successive(keys[key]) {
				if s.work++; s.fits(older, newer) {
					continue
				}
				if ctx.Err() != nil || maxWork > 0 && s.work > maxWork {
					return nil, false
				}
				if refutation = s.settle(key, older, newer); refutation != nil {
					return refutation, true
				}
			}
		}
	}
	return nil, true
}

// WithLikelyOrder returns a copy of the graph in which each key's versions are in an order that
// closes no cycle of ww and wr edges. The graph must have no such cycle.
func (g *Graph) WithLikelyOrder(keys [][]Version) *Graph {
	s, completed := search{order: g.newOrder(View{Cycles: levels.FlowCycles})}, g.Clone()
	for _, versions := range keys {
		for older, newer := range s.successive(versions) {
			completed.edges = slices.AppendSeq(completed.edges, older.edgesTo(newer))
		}
	}
	return completed
}

const noGuess = -1

type search struct {
	*order
	keys [][]Version
	// The keys that transaction t touches are keysOf[keysStart[t]:keysStart[t+1]].
	keysStart, keysOf []int32
	// pending holds the keys whose versions may disagree with the order.
	pending   []int32
	isPending []bool
	mayGuess  bool

	choices []choice
	// chosen holds the choices' edges, whose ids follow those of the graph's own.
	chosen []chosenEdge
}

// choice is the order of two versions.
type choice struct {
	older, newer *Version
	firstEdge    int
	// reason holds the edges that rule out the other order. A guess has none.
	reason []int32
	// guess is the latest guess on which the choice depends, as a place in search.choices.
	guess int
}

type chosenEdge struct {
	Edge
	choice int
}

// obstacle is an edge, and the path with which it would close a cycle.
type obstacle struct {
	edge Edge
	path []int32
}

func (s *search) indexKeys() {
	each := func(visit func(txn, key int32)) {
		for key, versions := range s.keys {
			for _, v := range versions {
				visit(v.Write.Txn, int32(key))
				for _, read := range v.Reads {
					visit(read.Txn, int32(key))
				}
			}
		}
	}
	s.keysStart = make([]int32, len(s.calls)+2)
	each(func(txn, _ int32) { s.keysStart[txn+2]++ })
	for t := 2; t < len(s.keysStart); t++ {
		s.keysStart[t] += s.keysStart[t-1]
	}
	s.keysOf = make([]int32, s.keysStart[len(s.keysStart)-1])
	each(func(txn, key int32) {
		s.keysOf[s.keysStart[txn+1]] = key
		s.keysStart[txn+1]++
	})
}

func (s *search) revisit(key int32) {
	if !s.isPending[key] {
		s.pending, s.isPending[key] = append(s.pending, key), true
	}
}

// successive yields each version with the next, by the places of their commits. The caller may change the order meanwhile.
func (s *search) successive(versions []Version) iter.Seq2[*Version, *Version] {
	return func(yield func(older, newer *Version) bool) {
		byCommit := func(a, b *Version) int { return int(s.place[s.commit(a.Write.Txn)] - s.place[s.commit(b.Write.Txn)]) }
		sorted := make([]*Version, len(versions))
		for i := range versions {
			sorted[i] = &versions[i]
		}
		slices.SortFunc(sorted, byCommit)
		for i := 1; i < len(sorted); i++ {
			if byCommit(sorted[i-1], sorted[i]) < 0 && !yield(sorted[i-1], sorted[i]) {
				return
			}
		}
	}
}

func (s *search) fits(older, newer *Version) bool {
	for edge := range older.edgesTo(newer) {
		if !s.agrees(&edge) {
			return false
		}
	}
	return true
}

// obstacleTo returns what keeps two versions from being in this order, or nil.
func (s *search) obstacleTo(older, newer *Version) *obstacle {
	for edge := range older.edgesTo(newer) {
		if path := s.wayBack(&edge); path != nil {
			return &obstacle{edge, path}
		}
	}
	return nil
}

// settle deals with two versions that disagree with the order. It returns a cycle if nothing can be done.
func (s *search) settle(key int32, older, newer *Version) Cycle {
	asIs, reversed := s.obstacleTo(older, newer), s.obstacleTo(newer, older)
	switch {
	case asIs == nil && reversed == nil && !s.mayGuess:
		return nil
	case asIs == nil && reversed == nil:
		s.choose(older, newer, nil)
	case asIs == nil:
		s.choose(older, newer, reversed.path)
	case reversed == nil:
		s.choose(newer, older, asIs.path)
	default:
		conflict := slices.Concat(asIs.path, reversed.path)
		guess := s.latestGuess(conflict)
		if guess == noGuess {
			return s.refute(asIs, reversed)
		}
		// The graph is then as it was before the guess, when neither order closed a cycle.
		wrong, reason := s.choices[guess], s.trace(conflict, guess)
		s.choices, s.chosen = s.choices[:guess], s.chosen[:wrong.firstEdge]
		s.keepInserted(wrong.firstEdge)
		s.choose(wrong.newer, wrong.older, reason)
	}
	s.revisit(key)
	return nil
}

func (s *search) choose(older, newer *Version, reason []int32) {
	c := choice{older: older, newer: newer, firstEdge: len(s.chosen), guess: len(s.choices)}
	if reason != nil {
		c.reason = slices.DeleteFunc(reason, s.joinsJunctions)
		c.guess = s.latestGuess(c.reason)
	}
	for edge := range older.edgesTo(newer) {
		s.chosen = append(s.chosen, chosenEdge{edge, len(s.choices)})
		for _, vertex := range s.insert(&edge, int32(len(s.edges)+len(s.chosen)-1)) {
			if txn := s.node[vertex]; s.isTransaction(txn) {
				for _, key := range s.keysOf[s.keysStart[txn]:s.keysStart[txn+1]] {
					s.revisit(key)
				}
			}
		}
	}
	s.choices = append(s.choices, c)
}

// edge returns an edge by its id, and the choice that made it, or -1 for one of the graph's own.
func (s *search) edge(id int32) (Edge, int) {
	if int(id) < len(s.edges) {
		return s.edges[id], -1
	}
	chosen := s.chosen[int(id)-len(s.edges)]
	return chosen.Edge, chosen.choice
}

func (s *search) joinsJunctions(id int32) bool {
	edge, _ := s.edge(id)
	return !s.isTransaction(edge.From.Txn) && !s.isTransaction(edge.To.Txn)
}

func (s *search) latestGuess(edges []int32) int {
	latest := noGuess
	for _, id := range edges {
		if _, choice := s.edge(id); choice >= 0 {
			latest = max(latest, s.choices[choice].guess)
		}
	}
	return latest
}

// trace replaces the edges of every choice from the given one on by that choice's reason. The result is never nil.
func (s *search) trace(edges []int32, from int) []int32 {
	kept, traced := []int32{}, map[int]bool{}
	for edges = slices.Clone(edges); len(edges) > 0; {
		id := edges[len(edges)-1]
		edges = edges[:len(edges)-1]
		s.work++
		if _, choice := s.edge(id); choice < from {
			kept = append(kept, id)
		} else if !traced[choice] {
			traced[choice], edges = true, append(edges, s.choices[choice].reason...)
		}
	}
	slices.Sort(kept)
	return slices.Compact(kept)
}

// refute shows the cycle of one order of two versions, and gives that of the other as the reason for this order.
// The cycle with more rw edges is the one that tells what a client saw go wrong.
func (s *search) refute(a, b *obstacle) Cycle {
	first, second := s.cycleAt(a, b.path), s.cycleAt(b, a.path)
	if second.Count(RW) > first.Count(RW) {
		return second
	}
	return first
}

func (s *search) cycleAt(o *obstacle, reason []int32) Cycle {
	path := Cycle{s.forced(o.edge, reason)}
	for _, id := range o.path {
		if edge, choice := s.edge(id); choice < 0 {
			path = append(path, Dependency{Edge: edge})
		} else {
			path = append(path, s.forced(edge, s.choices[choice].reason))
		}
	}
	return s.skipJunctions(path).tidy()
}

func (s *search) forced(edge Edge, reason []int32) Dependency {
	d := Dependency{Edge: edge, Forced: true, Because: s.transactionsBehind(reason)}
	if len(d.Because) > 2 || slices.Max(reason) >= int32(len(s.edges)) {
		return d
	}
	var against Edge
	for _, id := range reason {
		switch part := s.edges[id]; {
		case !s.isTransaction(part.From.Txn):
		case against != Edge{}:
			return d // a second dependency
		default:
			against = part
		}
	}
	for _, id := range reason {
		if to := s.edges[id].To; s.isTransaction(to.Txn) {
			against.To = to
		}
	}
	d.Against = &against
	return d
}

// transactionsBehind returns the transactions of some edges, and of the reasons for those that were chosen.
func (s *search) transactionsBehind(edges []int32) (txns []int32) {
	for _, id := range slices.Concat(edges, s.trace(edges, 0)) {
		edge, _ := s.edge(id)
		txns = append(txns, edge.From.Txn, edge.To.Txn)
	}
	slices.Sort(txns)
	return slices.DeleteFunc(slices.Compact(txns), func(node int32) bool { return !s.isTransaction(node) })
}

package isolation

import (
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// fracturedRead is the property of a transaction that saw some of another's writes and missed others.
const fracturedRead = "fractured-read"

// visibility judges the rule of one of the levels between read committed and snapshot isolation.
// The history has no cycle of ww and wr edges.
func (c *check) visibility(rule levels.Visibility) judgement {
	j, known := c.fractures[rule]
	if !known && rule == levels.CausalView {
		j = c.causalView()
	} else if !known {
		j = c.atomicView(rule == levels.MonotonicView)
	}
	c.fractures[rule] = j
	return j
}

func (c *check) causalView() (j judgement) {
	for _, cycle := range c.graph.SingleRWCycles(c.ctx, examples) {
		j.status, j.violations = fails, append(j.violations, c.explain(cycle, cycle.View()))
	}
	snapshot := graph.View{Cycles: levels.SnapshotCycles}
	switch {
	case j.status == fails:
	case len(c.open) > 0 && c.view(snapshot, limited) != holds && len(c.graph.WithLikelyOrder(c.open).SingleRWCycles(c.ctx, 1)) > 0:
		j.status = undecided
	case c.ctx.Err() != nil:
		j.status = undecided
	}
	return j
}

// sighting is a read, another read of the same transaction, and a write on the first's key by the transaction that the second saw.
type sighting struct{ read, other, write int32 }

// atomicView demands that each such read shows the write or a newer one. With onlyLater, only a read after the other must.
func (c *check) atomicView(onlyLater bool) (j judgement) {
	// On registers, that a read shows another write means that the other is newer.
	implied, because := c.graph.Clone(), map[graph.Edge]sighting{}
	for seen := range c.sightings {
		source := c.source[seen.read]
		switch {
		case c.extent[seen.read] == unplaced || onlyLater && seen.read < seen.other:
		case c.lists && c.extent[seen.write] > c.extent[seen.read], !c.lists && source == none:
			s := &story{check: c}
			s.say("%s, and so saw %s", s.read(seen.other), s.write(c.source[seen.other]))
			s.say("Yet %s, and so missed %s", s.read(seen.read), s.write(seen.write))
			if j.status, j.violations = fails, append(j.violations, s.violation(fracturedRead)); len(j.violations) == examples {
				return j
			}
		case !c.lists:
			edge := graph.Edge{From: c.access(seen.write), To: c.access(source), Kind: graph.WW}
			implied.Add(edge.From, edge.To, edge.Kind)
			because[edge] = seen
		}
	}
	if j.status == fails || len(because) == 0 {
		return j
	}
	for _, cycle := range shortest(implied.Cycles(graph.View{Cycles: levels.FlowCycles})) {
		s := &story{check: c, sightings: because}
		s.tell(cycle)
		j.status, j.violations = fails, append(j.violations, s.violation(fracturedRead))
	}
	return j
}

func (c *check) sightings(yield func(sighting) bool) {
	lastWrites := map[int32]int32{}
	for txn := range c.calls {
		first, end := c.firstStep[txn], c.firstStep[txn+1]
		for other := first; other < end && end-first > 1; other++ {
			if !c.isCommitted(c.source[other]) {
				continue
			}
			writer := c.txnOf(c.source[other])
			clear(lastWrites)
			for id := c.firstStep[writer]; id < c.firstStep[writer+1]; id++ {
				if c.steps[id].last {
					lastWrites[c.steps[id].key] = id
				}
			}
			for read := first; read < end; read++ {
				write, wrote := lastWrites[c.steps[read].key]
				if wrote && !c.steps[read].writes && read != other && !yield(sighting{read, other, write}) {
					return
				}
			}
		}
	}
}

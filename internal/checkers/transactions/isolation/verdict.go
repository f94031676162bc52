package isolation

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
)

// status is what is known of whether a level holds.
type status uint8

const (
	holds status = iota
	fails
	undecided
)

type judgement struct {
	status     status
	violations []checkers.Violation
}

// effort says how long a search may take.
type effort bool

const (
	// limited is for a level that nobody asked about. It counts work and not time, so that results repeat.
	limited    effort = false
	exhaustive effort = true

	baseWork, workPerStep = 2_000_000, 200
)

// searched is the outcome of a search for an order of the open versions.
type searched struct {
	status     status
	refutation graph.Cycle
}

var strongest = graph.View{Cycles: levels.AllCycles, Order: levels.RealTimeOrder}

func viewOf(level levels.Level) graph.View {
	return graph.View{Cycles: level.Cycles, Order: level.Order}
}

func (c *check) level(level levels.Level, e effort) status {
	if c.found&level.Forbids != 0 {
		return fails
	}
	status := c.view(viewOf(level), e)
	if status == holds && level.Visibility != levels.AnyCommitted {
		status = c.visibility(level.Visibility).status
	}
	if status == holds && c.unusable != "" {
		return undecided
	}
	return status
}

// view reports whether the open versions have an order with which the view is acyclic.
func (c *check) view(view graph.View, e effort) status {
	switch {
	case c.graph.Cyclic(view):
		return fails
	// Any topological order will do, where it gives no new rw edges and transactions take no time. Nobody has read a list's open versions.
	case len(c.open) == 0, view.Cycles <= levels.FlowCycles, c.lists && !c.graph.Cyclic(graph.View{Cycles: levels.AllCycles, Order: view.Order}):
		return holds
	}
	for other, s := range c.searches {
		if s.status == holds && other.Includes(view) || s.status == fails && view.Includes(other) {
			return s.status
		}
	}
	if _, tried := c.searches[view]; tried && e == limited || c.ctx.Err() != nil {
		return undecided
	}
	maxWork := 0
	if e == limited {
		maxWork = baseWork + workPerStep*len(c.steps)
	}
	s := searched{status: undecided}
	if refutation, finished := c.graph.Search(c.ctx, view, c.open, maxWork); refutation != nil {
		s = searched{fails, refutation}
	} else if finished {
		s.status = holds
	}
	c.searches[view] = s
	return s.status
}

func (c *check) result() checkers.Result {
	// The strongest level goes first, since if it holds no other needs a search.
	for _, level := range slices.Backward(levels.Main) {
		c.level(level, limited)
	}
	result := checkers.Result{Verdict: checkers.Valid, Reason: c.unusable, Violations: slices.Concat(c.witnesses[:]...)}
	for _, level := range c.asked {
		if c.level(level, exhaustive) == undecided {
			result.Reason = cmp.Or(result.Reason, c.whyUndecided(level))
		}
	}
	result.Violations = append(result.Violations, c.cycles()...)
	for _, level := range c.asked {
		result.Violations = append(result.Violations, c.fractures[level.Visibility].violations...)
		delete(c.fractures, level.Visibility)
	}
	idle := c.weighEvidence(&result)
	switch {
	case len(result.Violations) > 0:
		result.Verdict, result.Reason = checkers.Invalid, ""
	case result.Reason != "":
		result.Verdict = checkers.Unknown
	}
	if result.Verdict == checkers.Invalid || !idle {
		result.Figures = c.figures(result.Violations)
	}
	return result
}

func (c *check) whyUndecided(level levels.Level) string {
	partial := fmt.Sprintf("the check of %s is partial: it found no anomaly, but ", level.Name)
	if c.ctx.Err() != nil {
		return partial + budget.Explain(context.Cause(c.ctx), "before it had an order for the writes of every key")
	}
	return partial + "the reads leave the order of some writes open, and this level has no search for one; snapshot-isolation has"
}

// cycles explains the cycles that the levels asked for forbid, the gravest kind first.
func (c *check) cycles() (violations []checkers.Violation) {
	type kind struct {
		view graph.View
		rw   int
	}
	byKind, seen := map[kind][]graph.Cycle{}, map[graph.Edge]bool{}
	add := func(cycle graph.Cycle, view graph.View) {
		k := kind{view: view}
		if view.Cycles == levels.SnapshotCycles {
			k.rw = min(max(cycle.Count(graph.RW), 1), 2)
		}
		if !seen[cycle[0].Edge] {
			seen[cycle[0].Edge], byKind[k] = true, append(byKind[k], cycle)
		}
	}
	for _, level := range c.asked {
		for _, cycle := range c.graph.Cycles(viewOf(level)) {
			add(cycle, cycle.View())
		}
		// A refutation rests on several cycles, so it takes its name from the weakest view that has one.
		for _, view := range viewOf(level).Weaker() {
			if refutation := c.searches[view].refutation; refutation != nil {
				add(refutation, view)
				break
			}
		}
	}
	for _, view := range strongest.Weaker() {
		for rw := range 3 {
			for _, cycle := range shortest(byKind[kind{view, rw}]) {
				violations = append(violations, c.explain(cycle, view))
			}
		}
	}
	return violations
}

// shortest returns the few cycles that a result has room for.
func shortest(cycles []graph.Cycle) []graph.Cycle {
	slices.SortStableFunc(cycles, func(a, b graph.Cycle) int { return len(a) - len(b) })
	return cycles[:min(len(cycles), examples)]
}

// cycleName names a cycle by the weakest view that has it, and by how many rw edges it has.
func cycleName(view graph.View, rw int) string {
	name := [...]string{"G0", "G1c", "G-single", "G2-item"}[view.Cycles]
	if view.Cycles == levels.SnapshotCycles && rw > 1 {
		name = "G-nonadjacent"
	}
	return name + [...]string{"", "-process", "-realtime"}[view.Order]
}

// weighEvidence qualifies a result that rests on too little, and reports whether there is nothing to judge.
func (c *check) weighEvidence(result *checkers.Result) (idle bool) {
	var read, wrote, sawWrite bool
	for id := range c.steps {
		s := &c.steps[id]
		read, wrote, sawWrite = read || !s.writes, wrote || s.writes && c.committed[s.txn], sawWrite || c.source[id] != none
		if sawWrite {
			return false
		}
	}
	const blind = "no read succeeded, so nothing shows what was stored"
	switch {
	case !slices.Contains(c.committed, true):
		result.Reason, idle = "no transaction succeeded", true
	case !read && c.triedToRead:
		result.Reason, idle = blind, true
	case len(result.Violations) > 0 || c.unusable != "":
	case !read:
		result.Warnings = append(result.Warnings, blind)
	case !wrote:
		result.Warnings = append(result.Warnings, "no write is known to have committed, so little was tested")
	default:
		result.Warnings = append(result.Warnings, "no read shows another transaction's write, so little was tested")
	}
	return idle
}

func (c *check) figures(violations []checkers.Violation) map[string]history.Value {
	names := map[status][]string{holds: {}}
	for _, level := range levels.Main {
		status := c.level(level, limited)
		names[status] = append(names[status], level.Name)
	}
	var asked []string
	for _, level := range c.asked {
		asked = append(asked, level.Name)
	}
	figures := map[string]history.Value{witness.CheckedFigure: history.Of(asked), witness.SatisfiedFigure: history.Of(names[holds])}
	if len(names[undecided]) > 0 {
		figures[witness.UndecidedFigure] = history.Of(names[undecided])
	}
	var anomalies []string
	for _, v := range violations {
		if !slices.Contains(anomalies, v.Property) {
			anomalies = append(anomalies, v.Property)
		}
	}
	if len(anomalies) > 0 {
		figures[witness.AnomaliesFigure] = history.Of(anomalies)
	}
	return figures
}

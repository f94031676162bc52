package consensus

import (
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/model"
)

// breaches counts the operations that break those assumptions of the paper's section
// 4.2 that are up to the clients. The guarantees are owed only where there are none.
type breaches struct{ wellFormedness, worldConsistency, initOccurrence int }

func (b *breaches) count(c *instance) {
	acted := map[string]bool{}
	act := func(node string) {
		if acted[node] {
			b.wellFormedness++
		}
		acted[node] = node != ""
	}
	for _, call := range c.abstentions {
		act(call.Invoke.Node)
	}
	for _, p := range c.proposals {
		act(p.Invoke.Node)
		if c.departures.Ended(p.node, c.key) < p.Start {
			b.wellFormedness++
		}
	}
	absent := func(node string) bool { return !acted[node] && c.departures.Began(node, c.key) == model.Never }
	for _, p := range c.proposals {
		if p.world == nil {
			continue
		}
		// A proposal takes effect at some time before it completes, so a departure until then excuses a missing name.
		if slices.ContainsFunc(c.proposals, func(other proposal) bool {
			_, listed := slices.BinarySearch(p.world, other.node)
			return !listed && c.departures.Began(other.node, c.key) >= p.End
		}) {
			b.worldConsistency++
		}
		if c.settled != model.Never && c.departures.Began(p.node, c.key) == model.Never && slices.ContainsFunc(p.world, absent) {
			b.initOccurrence++
		}
	}
}

func (b *breaches) report(findings *model.Findings) {
	assume := func(name string, count int) {
		findings.Assume(checkers.Assumption{Name: name, Observed: float64(count), Unit: "breaches", Held: count == 0})
	}
	assume("well-formedness", b.wellFormedness)
	assume("world-consistency", b.worldConsistency)
	assume("init-occurrence", b.initOccurrence)
}

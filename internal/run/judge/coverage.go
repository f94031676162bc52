package judge

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

// coverage is what keeps the faults of a run from being all that the test asked for.
type coverage struct {
	// doubt says which never struck, and why.
	doubt    string
	warnings []string
}

// request is something that a test asks of its faults: a kind, a shape or a trigger. An empty field matches any.
type request struct {
	kind  nemesis.Kind
	shape nemesis.Shape
	after nemesis.Trigger
}

func (r request) matches(f nemesis.Fault) bool {
	return cmp.Or(r.kind, f.Kind) == f.Kind && cmp.Or(r.shape, f.Shape) == f.Shape && cmp.Or(r.after, f.After) == f.After
}

func (r request) String() string {
	name := cmp.Or(string(r.kind), "a fault")
	if r.shape != "" {
		name += " of the shape " + string(r.shape)
	}
	if r.after != "" {
		name += " after " + string(r.after)
	}
	return name
}

// requests returns the kinds first. A planned schedule's shapes are the planner's choice, unless a parameter names them.
func requests(p *resolve.Plan) []request {
	var all []request
	ask := func(r request) {
		if !slices.Contains(all, r) {
			all = append(all, r)
		}
	}
	for _, kind := range p.Test.Faults {
		ask(request{kind: kind})
	}
	if !p.Test.Planned {
		for _, f := range p.Schedule {
			if !f.Optional {
				ask(request{f.Kind, f.Shape, f.After})
			}
		}
		return all
	}
	for _, kind := range p.Test.Faults {
		for _, shape := range kind.OwedShapes(p.Params) {
			ask(request{kind: kind, shape: nemesis.Shape(shape)})
		}
	}
	for _, trigger := range nemesis.AskedTriggers(p.Params) {
		ask(request{after: trigger})
	}
	return all
}

// cover counts the faults that struck into stats, and holds them against what the test asked for.
func cover(p *resolve.Plan, ops []history.Op, conditions loop.Conditions, stats *outcome.Stats) (c coverage) {
	struck := countStrikes(p, ops, stats)
	effects := cmp.Or(conditions.Effects, &loop.Effects{})
	if conditions.Effects != nil {
		stats.Effects = countEffects(*effects, *stats)
	}
	var doubts []string
	// What is said of a whole kind is not said again of its shapes.
	unfired, unmet := map[request]bool{}, map[request]bool{}
	for _, r := range requests(p) {
		var strikes, onLinks, traffic int
		why := ""
		for id, f := range p.Schedule {
			if !r.matches(f) {
				continue
			}
			if met, counted := effects.Met[id]; counted {
				onLinks, traffic = onLinks+1, traffic+met
			}
			if struck[id] {
				strikes++
			}
			why = cmp.Or(why, effects.Skipped[id])
		}
		planned := slices.ContainsFunc(p.Schedule, r.matches)
		switch kind := (request{kind: r.kind}); {
		case unfired[kind], !planned && conditions.Effects == nil:
		case strikes == 0:
			unfired[r], stats.Unfired = true, append(stats.Unfired, r.String())
			doubts = append(doubts, fmt.Sprintf("%s, which never struck (%s)", r, cmp.Or(why, whyNever(p, r, planned))))
		case onLinks == strikes && traffic == 0 && !unmet[kind]:
			unmet[r], c.warnings = true, append(c.warnings, fmt.Sprintf("%s met no traffic between nodes, so it tested nothing", r))
		}
	}
	if stats.Effects != nil && stats.OnLinks > 0 && stats.Met == 0 {
		c.warnings = []string{"no fault met any traffic between nodes, so the network faults tested nothing"}
	}
	if stats.Effects != nil {
		c.warnings = append(c.warnings, coverDisks(p, ops, stats)...)
	}
	if len(doubts) > 0 {
		c.doubt = "the test asked for " + strings.Join(doubts, " and for ")
	}
	return c
}

func whyNever(p *resolve.Plan, r request, planned bool) string {
	switch {
	case planned:
		return "it found no node to hit before the load ended"
	case r.shape != "" && !r.kind.Fits(r.shape, p.Test.Nodes):
		return fmt.Sprintf("it does not fit %d nodes", p.Test.Nodes)
	}
	return "the schedule had no room for it; lengthen the run or shorten fault-interval"
}

// countStrikes returns the ids of the faults that struck. A flapping partition starts many times, and counts once.
func countStrikes(p *resolve.Plan, ops []history.Op, stats *outcome.Stats) map[int]bool {
	struck := map[int]bool{}
	for i := range ops {
		op := &ops[i]
		if !op.Process.IsNemesis() {
			continue
		}
		name, starts := strings.CutPrefix(op.F, events.StartFault)
		if kind := p.Kinds.Find(nemesis.Kind(name)); kind == nil || !starts && !kind.Instant {
			continue
		}
		var line struct {
			ID int `json:"id"`
		}
		if op.Value.Decode(&line) == nil && !struck[line.ID] {
			struck[line.ID] = true
			stats.Faults++
			stats.ByKind[name]++
		}
	}
	return struck
}

func countEffects(effects loop.Effects, stats outcome.Stats) *outcome.Effects {
	counted := &outcome.Effects{OnLinks: len(effects.Met), Traffic: effects.Met, Serving: effects.Serving}
	for _, traffic := range effects.Met {
		counted.Met += min(traffic, 1)
	}
	if stats.Faults > 0 && effects.Called {
		counted.ServingShare = new(float64(effects.Serving) / float64(stats.Faults))
	}
	return counted
}

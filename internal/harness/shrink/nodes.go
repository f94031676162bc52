package shrink

import (
	"encoding/json"
	"hash/fnv"
	"slices"

	"github.com/faultline/faultline/internal/harness/runner"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/nemesis"
)

// removeNodes tries the first few founders alone, and then any few.
func (s *search) removeNodes() {
	s.removeLastNodes()
	minimise(s.best.plan.Founders, s.tryFounders, s.over)
}

func (s *search) removeLastNodes() {
	for _, count := range smaller(len(s.best.plan.Founders)) {
		if s.tryFounders(s.best.plan.Founders[:count]) {
			return
		}
	}
}

// tryFounders keeps the names, on which a node's timers and links draw.
func (s *search) tryFounders(kept []string) bool {
	all := s.best.plan.Founders
	gone := func(name string) bool { return slices.Contains(all, name) && !slices.Contains(kept, name) }
	return len(kept) > 0 && s.try(func(t *spec.Test) {
		t.Nodes, t.Names = len(kept), nil
		for i, name := range kept {
			if name != nemesis.NodeName(i+1) {
				t.Names = slices.Clone(kept)
			}
		}
		faults := nemesis.Schedule{}
		for _, f := range t.Schedule {
			named := len(f.Nodes) > 0
			f.Nodes = slices.DeleteFunc(f.Nodes, gone)
			if (!named || len(f.Nodes) > 0) && (f.Kind == nemesis.Churn || f.Shape == nemesis.Leader || !named || f.Victims(kept) != nil) {
				faults = append(faults, f)
			}
		}
		t.Schedule = faults
	})
}

// fair reports whether a candidate respects what the planner respects and no run
// measures: that enough nodes survive. One that its parent did not respect is let be.
func fair(candidate, parent *runner.Plan) bool {
	return spareNodes(candidate) >= min(0, spareNodes(parent))
}

func spareNodes(plan *runner.Plan) int {
	profile := plan.Terms.Profile
	if !profile.CrashForever {
		return 0
	}
	spare := plan.Test.Nodes - max(1, profile.Survivors)
	for _, f := range plan.Schedule {
		if f.Forever {
			spare -= len(f.Victims(plan.Founders))
		}
	}
	return spare
}

// fingerprint tells apart all the tests that shrinking makes of one.
func fingerprint(plan *runner.Plan) uint64 {
	t, digest := plan.Test, fnv.New64a()
	_ = json.NewEncoder(digest).Encode(struct { // these are all plain values
		Seed, Clients uint64
		Rate, Seconds float64
		Founders      []string
		Schedule      nemesis.Schedule
		Turns         [][2]int
	}{*t.Seed, uint64(t.Clients), t.Rate, t.Duration.D().Seconds(), plan.Founders, plan.Schedule, t.Turns})
	return digest.Sum64()
}

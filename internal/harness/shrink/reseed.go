package shrink

import (
	"slices"

	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	// screenful is a history that is short enough to read as it is.
	screenful = 60
	// seedsPerSize and mostRestarts bound the search by runs, not time, so that it repeats.
	seedsPerSize = 24
	mostRestarts = 6
)

// reseed gets past a dead end. Taking a node away changes every later event, so a
// failure that needs only three nodes may vanish with any one of twelve; but it
// soon shows again among fewer nodes on another seed, and shrinks further from there.
func (s *search) reseed(original failure) {
	restarts := 0
	for _, nodes := range append(smaller(s.best.plan.Test.Nodes), s.best.plan.Test.Nodes) {
		for try := uint64(1); try <= seedsPerSize && nodes <= s.best.plan.Test.Nodes; try++ {
			if len(s.best.History) <= max(screenful, len(original.History)/20) || restarts == mostRestarts || s.over() {
				return
			}
			found, ok := s.fails(s.variant(original, nodes, try))
			if !ok {
				continue
			}
			restarts++
			before := s.best
			s.accept(found)
			if s.reduce(); len(before.History) <= len(s.best.History) {
				s.accept(before)
			}
		}
	}
}

// variant returns the best test on another seed and fewer nodes: by turns with its
// own faults, and with the original's kinds of fault planned anew.
func (s *search) variant(original failure, nodes int, try uint64) spec.Test {
	test := s.best.plan.Pinned()
	keepFounders(&test, s.best.plan.Founders, s.best.plan.Founders[:nodes])
	test.Seed, test.Turns, test.Clients = new(*original.plan.Test.Seed+try), nil, original.plan.Test.Clients
	if try%2 == 0 {
		test.Schedule, test.Names, test.Faults = nil, nil, slices.Clone(original.plan.Test.Faults)
		test.Duration = min(original.plan.Test.Duration, max(2*test.Duration, text.Duration(original.plan.Test.Duration.D()/8)))
	}
	return test
}

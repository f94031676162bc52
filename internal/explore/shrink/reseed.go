package shrink

import (
	"slices"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	// screenful is a history that is short enough to read as it is.
	screenful = 60
	// Limits on seeds and work, unlike one on time, give the same result on every machine.
	mostSeeds = 200
	mostWork  = 10_000_000
)

// reseed gets past a dead end. Taking a node away changes every later event, so a
// failure that needs only three nodes may vanish with any one of twelve; but it
// soon shows again among fewer nodes on another seed, and shrinks further from there.
func (s *search) reseed(original failure) {
	limit, enough := s.work+mostWork, max(screenful, len(original.History)/10)
	for try := uint64(1); try <= mostSeeds; try++ {
		for _, nodes := range smaller(s.best.plan.Test.Nodes + 1) {
			if len(s.best.History) <= enough || s.work > limit || s.over() {
				return
			}
			if found, ok := s.fails(s.variant(original, nodes, try)); ok {
				s.restartFrom(found)
				break
			}
		}
	}
}

// restartFrom shrinks another run with the same failure, and keeps the result if it beats the best so far.
func (s *search) restartFrom(found failure) {
	before := s.best
	s.accept(found)
	if s.reduce(); len(before.History) <= len(s.best.History) {
		s.accept(before)
	}
}

// wasPlanned reports whether the seed made the schedule. If somebody wrote it, the
// planner's faults of the same kinds could be of shapes and strengths that it never asked for.
func (f failure) wasPlanned() bool { return f.plan.Test.Schedule == nil || f.plan.Test.Planned }

// variant returns the best test on another seed and with so many nodes. Odd tries
// keep its schedule, and even ones plan the original's kinds of fault anew.
func (s *search) variant(original failure, nodes int, try uint64) spec.Test {
	test := s.best.plan.Pinned()
	keepFounders(&test, s.best.plan.Founders, s.best.plan.Founders[:nodes])
	test.Seed, test.Turns, test.Clients = new(*original.plan.Test.Seed+try), nil, original.plan.Test.Clients
	if try%2 == 0 && original.wasPlanned() {
		test.Schedule, test.Names, test.Faults = nil, nil, slices.Clone(original.plan.Test.Faults)
		test.Duration = min(original.plan.Test.Duration, max(2*test.Duration, text.Duration(original.plan.Test.Duration.D()/8)))
	}
	return test
}

package shrink

import (
	"slices"
	"time"
)

const (
	// replays is how often a real result is run to measure it, and reliable how many should fail.
	replays  = 10
	reliable = 8
)

// shrinkReal asks little of a change that removes a fault, which is what a reader
// gains most from, and much of guesses and of the others. Each change can make the
// failure rarer, so an unreliable result gives way to an earlier stage, if that is
// reliable or fails twice as often.
func (s *search) shrinkReal() {
	stages := []failure{s.best}
	for _, stage := range []struct {
		proof  proof
		passes []func()
	}{
		{proof{3, 1}, []func(){s.isolate}},
		{proof{2, 2}, []func(){s.cutEnd, s.focusFaults, s.removeFaults}},
		{proof{5, 1}, []func(){s.cutStart, s.cutEnd, s.slowClients, s.removeLastNodes, s.removeClients, s.simplifyFaults, s.shortenFaults}},
	} {
		s.proof = stage.proof
		for _, pass := range stage.passes {
			s.reserveTime()
			pass()
		}
		if s.best.plan != stages[len(stages)-1].plan {
			stages = append(stages, s.best)
		}
	}
	for _, stage := range slices.Backward(stages) {
		hits, runs := s.measure(stage)
		if s.account.Replays == 0 && runs > 0 || hits >= reliable || hits > 0 && hits >= 2*s.account.Reproduced {
			s.best, s.account.Reproduced, s.account.Replays = stage, hits, runs
		}
		if hits >= reliable {
			return
		}
	}
}

// reserveTime ends the search early enough to replay its result and the stage
// before, but not before half the time left.
func (s *search) reserveTime() {
	t := s.best.plan.Test
	oneRun := max(s.lastRun, t.Duration.D()+t.Settle.D())
	s.searchEnd = s.deadline.Add(-min(2*replays*oneRun, time.Until(s.deadline)/2))
}

// measure leaves the last of the replays to store.
func (s *search) measure(f failure) (hits, runs int) {
	for ; runs < replays-1 && s.ctx.Err() == nil && time.Until(s.deadline) > 2*s.lastRun; runs++ {
		if _, failed := s.run(f.plan); failed {
			hits++
		}
	}
	return hits, runs
}

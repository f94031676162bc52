package shrink

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/run/resolve"
)

const (
	// replays is how often a real result is run to measure it, and reliable how many should fail.
	replays  = 10
	reliable = 8
)

// shrinkReal shrinks a test that may fail in one run and pass in the next.
//
// It goes in stages. Removing a fault helps a reader most, so that needs the least
// proof; the other edits must fail several times in a row. Every edit can still make
// the failure rarer, so in the end the stages are replayed, the smallest first. The
// result is the first that is reliable, or else one that fails clearly more often than the smaller ones.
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
		hits, runs := s.measure(stage.plan, replays-1) // storing the result makes the last
		if s.account.Replays == 0 && runs > 0 || hits >= reliable || hits > 0 && hits >= 2*s.account.Reproduced {
			s.best, s.account.Reproduced, s.account.Replays = stage, hits, runs
		}
		if hits >= reliable {
			return
		}
	}
}

// reserveTime sets the end of the search so that there is time to replay two
// stages afterwards. It never reserves more than half of the time that is left.
func (s *search) reserveTime() {
	t := s.best.plan.Test
	oneRun := max(s.lastRun, t.Duration.D()+t.Settle.D())
	s.searchEnd = s.deadline.Add(-min(2*replays*oneRun, time.Until(s.deadline)/2))
}

// measure counts how often a test fails, in as many of the given runs as there is time for.
func (s *search) measure(plan *resolve.Plan, most int) (hits, runs int) {
	for ; runs < most && s.ctx.Err() == nil && time.Until(s.deadline) > 2*s.lastRun; runs++ {
		if _, failed := s.run(plan); failed {
			hits++
		}
	}
	return hits, runs
}

package shrink

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

const (
	// mostSeeks bounds the runs in which a real failure is sought there, and
	// mostUnjudged those among them that may end without a verdict.
	mostSeeks, mostUnjudged = 50, 3
)

// whyNotExact returns the reason not to try a test on exact, or "". Exact runs on this
// machine, and commands that were written for other hosts are not brought here unasked.
func whyNotExact(test spec.Test, asked *bool) string {
	switch {
	case asked != nil && !*asked:
		return "--exact=false was given"
	case asked == nil && (test.Server != nil || len(test.CustomFaults) > 0) && test.On != spec.OnLocal && test.On != spec.OnSim:
		return fmt.Sprintf("the test's commands were written for %s, and exact would run them on this machine; --exact allows that", test.On)
	}
	return ""
}

// shrinkByWayOfExact seeks a real run's failure on exact, shrinks it there, and
// measures the result on the original backend. If that does not work out it
// returns why, and leaves the search as it was but for the time and the runs spent.
func (s *search) shrinkByWayOfExact() (reason string) {
	original := s.best
	exact := *s
	exact.exact, exact.refused = true, map[uint64]bool{}
	exact.searchEnd = time.Now().Add(time.Until(s.deadline) / 3)
	err := exact.seek(original)
	if err == nil {
		oneRun := original.plan.Test.Duration.D() + original.plan.Test.Settle.D()
		exact.searchEnd = s.deadline.Add(-min(replays*oneRun, time.Until(s.deadline)/4))
		err = exact.shrinkExact()
	}
	if err != nil {
		s.account.Attempts = exact.account.Attempts
		return err.Error()
	}
	*s = exact
	s.account.Exact, s.account.Original = true, s.measureOn(original.plan.Test.On)
	return ""
}

// seek makes a run on exact that has the original's failure the best one. Timing differs
// from the real backend's, so after the test itself it tries other seeds: most with the
// same faults, and every third with the same kinds of fault planned anew.
func (s *search) seek(original failure) error {
	tries, unjudged := uint64(0), 0
	for ; tries < mostSeeks && (tries == 0 || !s.over()); tries++ {
		test := original.plan.Pinned()
		test.On, test.Seed = launch.Exact, new(*test.Seed+tries)
		if tries%3 == 2 && original.wasPlanned() {
			test.Schedule, test.Faults = nil, slices.Clone(test.Faults)
		}
		plan, err := resolve.ResolveWith(test, original.plan.Parts)
		if err != nil && tries == 0 {
			return err
		} else if err != nil || !s.fair(plan) {
			continue
		}
		found, err := s.attempt(plan)
		switch {
		case err != nil:
			return fmt.Errorf("it does not run there: %w", err)
		case s.same(found.Record):
			s.accept(found)
			s.account.OutOfTime = false
			return nil
		case found.Verdict == checkers.Unknown && !found.Interrupted:
			if unjudged++; unjudged == mostUnjudged && tries+1 == mostUnjudged {
				return fmt.Errorf("its runs there cannot be judged: %s", found.Reason)
			}
		}
	}
	return fmt.Errorf("the failure did not show there in %d runs", tries)
}

// measureOn says how often the best test fails on another backend.
func (s *search) measureOn(backend spec.Backend) *outcome.Transfer {
	transfer := &outcome.Transfer{Backend: string(backend)}
	test := s.best.plan.Pinned()
	test.On = backend
	if plan, err := resolve.ResolveWith(test, s.best.plan.Parts); err == nil {
		s.lastRun = 0
		transfer.Reproduced, transfer.Replays = s.measure(plan, replays)
	}
	return transfer
}

package shrink

import (
	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/resolve"
)

// fair reports whether a candidate asks no more of the system than the original
// did. No run measures that, as a user's system states no assumptions.
func (s *search) fair(candidate *resolve.Plan) bool {
	return spareNodes(candidate) >= min(0, spareNodes(s.best.plan)) &&
		demandsOf(candidate).within(s.demands) && !widensAFault(candidate, s.best.plan)
}

// spareNodes returns how many more nodes survive for good than the system needs. It may be negative.
func spareNodes(plan *resolve.Plan) int {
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

// couldPass reports whether a failure will do as a regression test. With the bug
// fixed it should be valid, and not unknown because too little happens in it. A
// planted bug can be switched off to find out. For any other, each kind of
// operation that the test still makes must still succeed at least once.
func (s *search) couldPass(f failure) bool {
	if s.hasControl {
		return !s.controlsEach || s.passesWithoutBug(f.plan)
	}
	for name, counts := range f.Stats.ByF {
		if counts.OK == 0 && s.best.Stats.ByF[name].OK > 0 {
			return false
		}
	}
	return true
}

func (s *search) passesWithoutBug(plan *resolve.Plan) bool {
	test := plan.Pinned()
	test.Bug = ""
	control, err := resolve.ResolveWith(test, plan.Parts)
	if err != nil {
		return false
	}
	run, _ := s.run(control)
	return run.Verdict == checkers.Valid
}

package shrink

import (
	"reflect"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

// fair reports whether a candidate asks no more of the system than the original
// did. No run measures that, as a user's system states no assumptions.
func (s *search) fair(candidate *resolve.Plan) bool {
	if s.property == resolve.Availability.Name && !sameLoad(candidate.Test, s.best.plan.Test) {
		return false // a share of the operations is demanded, and any system fails if only those during a fault are left
	}
	return spareNodes(candidate) >= min(0, spareNodes(s.best.plan)) &&
		plannedDemands(candidate).within(s.demands) && !widensAFault(candidate, s.best.plan)
}

func sameLoad(a, b spec.Test) bool {
	return a.Duration == b.Duration && a.Rate == b.Rate && a.Clients == b.Clients && a.Nodes == b.Nodes && reflect.DeepEqual(a.Turns, b.Turns)
}

// missesAvailability reports whether fewer of a run's operations succeeded than its test demands.
func (f failure) missesAvailability() bool {
	return slices.ContainsFunc(f.Violations, func(v checkers.Violation) bool { return v.Property == resolve.Availability.Name })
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
	if !f.metDemands().within(s.demands) || f.missesAvailability() && !s.best.missesAvailability() {
		return false
	}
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

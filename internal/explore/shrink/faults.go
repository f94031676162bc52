package shrink

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// mostTuned is the longest schedule whose faults are worth tuning one by one.
const mostTuned = 20

func (s *search) trySchedule(faults []nemesis.Fault) bool {
	return s.try(func(t *spec.Test) { t.Schedule = append(nemesis.Schedule{}, faults...) })
}

// focusFaults tries three guesses at the faults that matter: those in force when the
// witness ends, those that overlap the witness, and the last one to start before its end.
func (s *search) focusFaults() {
	from, to := s.best.witnessSpan()
	all, earlier := s.best.plan.Schedule, s.best.faultsDuring(0, to)
	for _, guess := range [][]nemesis.Fault{s.best.faultsDuring(to, to), s.best.faultsDuring(from, to), earlier[max(0, len(earlier)-1):]} {
		if len(guess) > 0 && len(guess) < len(all) && s.trySchedule(guess) {
			return
		}
	}
}

func (s *search) removeFaults() { minimise(s.best.plan.Schedule, s.trySchedule, s.over) }

// tune tries an edit on each fault, again and again while the edit has something to change.
func (s *search) tune(edit func(f *nemesis.Fault) (changed bool)) {
	for i := 0; i < len(s.best.plan.Schedule) && len(s.best.plan.Schedule) <= mostTuned; {
		faults := slices.Clone(s.best.plan.Schedule)
		if !edit(&faults[i]) || !s.trySchedule(faults) {
			i++
		}
	}
}

func (s *search) simplifyFaults() {
	s.tune(func(f *nemesis.Fault) bool {
		if f.Shape != nemesis.Flapping {
			return false
		}
		f.Shape, f.Period = nemesis.Halves, 0
		return true
	})
	s.tune(func(f *nemesis.Fault) (changed bool) {
		changed, f.MidSend = f.MidSend, false
		return changed
	})
	// One exact run may hit the moment by luck, but the test would then seldom fail on real hosts.
	if !s.exact || s.best.plan.Simulated() {
		s.tune(func(f *nemesis.Fault) (changed bool) {
			changed, f.Aim, f.Hold = f.Aim != "", "", 0
			return changed
		})
	}
	// Whether it is brief or optional means nothing to a fault that is needed.
	s.tune(func(f *nemesis.Fault) (changed bool) {
		changed, f.Brief, f.Optional = f.Brief || f.Optional, false, false
		return changed
	})
}

// shortenFaults halves each fault, from either end.
func (s *search) shortenFaults() {
	for _, fromStart := range []bool{false, true} {
		s.tune(func(f *nemesis.Fault) bool {
			length := f.End(s.best.plan.Test.Duration.D()) - f.At.D()
			half := (length / 2).Truncate(time.Millisecond)
			kind := s.best.plan.Kinds.Find(f.Kind)
			if kind.Instant || f.Forever || half < 2*s.grain() || kind.StopsNodes && half < s.best.plan.Terms.Profile.Downtime {
				return false
			}
			if f.For = text.Duration(half); fromStart && f.After == "" {
				f.At += text.Duration(length - half)
			}
			return true
		})
	}
}

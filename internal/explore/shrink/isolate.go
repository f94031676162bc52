package shrink

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	// An isolated fault has calm before and after it, and lasts long enough for an election.
	isolatedCalm   = time.Second
	isolatedLength = 3 * time.Second
	// mostAlone and mostPaired are how many of the faults nearest the witness are tried so.
	mostAlone  = 8
	mostPaired = 4
)

// isolate tries the faults nearest the witness alone and in pairs, each in a short
// run of its own. A real failure is often a coincidence of many faults that never
// recurs, so that removing them one by one gets nowhere; yet one of them, given
// room, causes it every time.
func (s *search) isolate() {
	all, load := s.best.asItHappened()
	_, failed := s.best.witnessSpan()
	distance := func(f nemesis.Fault) time.Duration { return max(0, failed-f.End(load), 2*(f.At.D()-failed)) }
	suspects := slices.SortedStableFunc(slices.Values(all), func(a, b nemesis.Fault) int {
		return cmp.Or(cmp.Compare(distance(a), distance(b)), cmp.Compare(b.At, a.At))
	})
	var guesses []nemesis.Schedule
	for _, f := range suspects[:min(len(suspects), mostAlone)] {
		guesses = append(guesses, nemesis.Schedule{f})
	}
	for i, f := range suspects[:min(len(suspects), mostPaired)] {
		for _, other := range suspects[:i] {
			guesses = append(guesses, nemesis.Schedule{f, other})
		}
	}
	for _, guess := range guesses {
		if end := s.giveRoom(guess); len(guess) < len(s.best.plan.Schedule) && s.try(func(t *spec.Test) {
			t.Schedule, t.Turns, t.Duration = guess, nil, text.Duration(min(end, load))
		}) {
			return
		}
	}
}

// giveRoom moves the faults to the start of a run, and returns that run's length.
// A fault grows no longer than one of its kind was, since a system may rely on that bound.
func (s *search) giveRoom(faults nemesis.Schedule) (end time.Duration) {
	slices.SortStableFunc(faults, byTime)
	first := faults[0].At
	for i := range faults {
		f := &faults[i]
		if f.At += text.Duration(isolatedCalm) - first; f.For > 0 {
			f.For = max(f.For, text.Duration(min(isolatedLength, s.longest[f.Kind])))
		}
		end = max(end, f.At.D()+max(f.For.D(), isolatedLength)+isolatedCalm)
	}
	return end
}

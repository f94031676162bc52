package search

import (
	"cmp"
	"slices"
)

const (
	narrowWidth = 3
	// A checkpoint is taken every so many completions. Old ones are thinned out.
	checkpointInterval = 8
	maxCheckpoints     = 48
	maxCheckpointWidth = 64
	// margin is how far past the place where it was stuck a sweep stays wide.
	margin = 4
	// firstRefutationWork is what the first try at a refutation may cost. Each further one may cost more.
	firstRefutationWork = 5_000
)

type checkpoint[S comparable] struct {
	cursor
	frontier frontier[S]
}

// solver alternates between narrow sweeps and lenient ones.
type solver[S comparable] struct {
	Problem[S]
	*sweep[S]
	checkpoints []checkpoint[S]
	// furthest is the furthest point at which a narrow sweep was stuck.
	furthest cursor
}

// solve returns whether an order exists, or a window that has none. If the meter runs out it returns neither.
func (s *solver[S]) solve() (bool, *window[S]) {
	s.furthest.completed = -1 - margin
	var setbacks int
	var leniency leniency
	for s.width = narrowWidth; ; {
		began := s.meter.used
		if s.run() {
			return true, nil
		}
		if s.meter.exhausted() {
			return false, nil
		}
		if s.completed > s.furthest.completed {
			s.furthest, setbacks, leniency = s.clone(), 0, firstLeniency
		}
		// Most setbacks come from the narrowness, and the first retry cures them for less than a refutation costs.
		if setbacks++; setbacks > 1 {
			work := grown(firstRefutationWork, 4, setbacks-2)
			if setbacks > 2 {
				work = max(work, s.meter.used-began)
			}
			if refuted := s.refute(&leniency, work); refuted != nil {
				return false, refuted
			}
		}
		// Each retry is twice as wide as the last, and starts twice as far back.
		s.width = int(min(grown(minWidthToSpendFreely, 2, setbacks-1), exhaustive))
		s.restore(s.checkpointBefore(s.furthest.completed - s.width))
	}
}

// grown returns start times factor to the power n, or unlimited.
func grown(start, factor int64, n int) int64 {
	for ; n > 0; n-- {
		if start > unlimited/factor {
			return unlimited
		}
		start *= factor
	}
	return start
}

// run sweeps on, and reports whether it reached the end.
func (s *solver[S]) run() bool {
	for s.completed < len(s.completions) {
		if n := len(s.checkpoints); n == 0 || s.completed >= s.checkpoints[n-1].completed+checkpointInterval {
			s.save()
		}
		if s.completed > s.furthest.completed+margin {
			s.width = narrowWidth
		}
		if !s.advance() {
			return false
		}
	}
	return true
}

func (s *solver[S]) save() {
	var c checkpoint[S]
	if len(s.checkpoints) == maxCheckpoints {
		i := s.leastMissed()
		c = s.checkpoints[i]
		s.checkpoints = slices.Delete(s.checkpoints, i, i+1)
	}
	c.cursor = cursor{s.invoked, s.completed, append(c.inFlight[:0], s.inFlight...)}
	c.frontier.words = s.words
	s.keepBest(&c.frontier, &s.current, maxCheckpointWidth)
	s.checkpoints = append(s.checkpoints, c)
}

// leastMissed returns the checkpoint whose loss leaves the smallest gap for its
// age, so that those which remain are spaced about exponentially.
func (s *solver[S]) leastMissed() int {
	best, bestGap, bestAge := 0, int64(1), int64(0)
	for i := 1; i < len(s.checkpoints)-1; i++ {
		gap := int64(s.checkpoints[i+1].completed - s.checkpoints[i-1].completed)
		if age := int64(s.completed - s.checkpoints[i+1].completed); gap*bestAge < bestGap*age {
			best, bestGap, bestAge = i, gap, age
		}
	}
	return best
}

// checkpointBefore returns the last checkpoint with at most so many completions, or the first.
func (s *solver[S]) checkpointBefore(completed int) int {
	after, _ := slices.BinarySearchFunc(s.checkpoints, completed+1, func(c checkpoint[S], n int) int {
		return cmp.Compare(c.completed, n)
	})
	return max(0, after-1)
}

func (s *solver[S]) restore(i int) {
	s.checkpoints = s.checkpoints[:i+1]
	s.rewind(s.checkpoints[i].cursor)
	for _, p := range s.inFlight {
		s.markHideable(p)
	}
	s.keepBest(&s.current, &s.checkpoints[i].frontier, exhaustive)
}

package search

import (
	"cmp"
	"slices"
)

const (
	narrowWidth = 3
	// A checkpoint is a saved frontier from which a stuck scan can retry. One is
	// taken every so many completions, and old ones are thinned out.
	checkpointInterval = 8
	maxCheckpoints     = 48
	maxCheckpointWidth = 64
	// margin is how far past the place where it was stuck a scan stays wide.
	margin = 4
	// firstRefutationWork is what the first try at a refutation may cost. Each further one may cost more.
	firstRefutationWork = 5_000
)

type checkpoint[S comparable] struct {
	cursor
	frontier frontier[S]
}

// solver alternates between narrow scans, which look for an order, and windows, which look for proof that there is none.
type solver[S comparable] struct {
	Problem[S]
	*scan[S]
	checkpoints []checkpoint[S]
	// furthest is the furthest point at which a narrow scan was stuck.
	furthest cursor
}

// solve returns whether an order exists, or a window that has none. If the meter runs out it returns neither.
func (s *solver[S]) solve() (bool, *window[S]) {
	s.furthest.completed = -1 - margin
	var retries int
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
			s.furthest, retries, leniency = s.clone(), 0, firstLeniency
		}
		// A scan is mostly stuck only because it is narrow, and one wider retry costs less
		// than a refutation. So refuting starts when the scan is stuck a second time.
		if retries++; retries > 1 {
			work := grown(firstRefutationWork, 4, retries-2)
			if retries > 2 {
				work = max(work, s.meter.used-began)
			}
			if refuted := s.refute(&leniency, work); refuted != nil {
				return false, refuted
			}
		}
		// Each retry is twice as wide as the last, and starts twice as far back.
		s.width = int(min(grown(minWidthToUsePoolsFreely, 2, retries-1), exhaustive))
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

// run scans on, and reports whether it reached the end.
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
		i := s.mostDispensable()
		c = s.checkpoints[i]
		s.checkpoints = slices.Delete(s.checkpoints, i, i+1)
	}
	c.cursor = cursor{s.invoked, s.completed, append(c.inFlight[:0], s.inFlight...)}
	c.frontier.words = s.words
	s.keepBest(&c.frontier, &s.current, maxCheckpointWidth)
	s.checkpoints = append(s.checkpoints, c)
}

// mostDispensable returns the checkpoint whose loss leaves the smallest gap relative to
// its age. Those that remain are then dense in the recent past, and sparse further back.
func (s *solver[S]) mostDispensable() int {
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

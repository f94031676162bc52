package sim

import (
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
)

// World is where programs run, in a virtual time that the simulator and it keep together.
type World interface {
	// Run lets the programs run until a time at the latest. Its error ends the run.
	Run(until time.Duration) error
	// Interrupt makes Run return at the present instant.
	Interrupt()
	Now() time.Duration
}

// awaitWorld lets the world run up to the next step, or until, and reports whether a step is then due.
func (s *Sim) awaitWorld(until time.Duration) bool {
	due := until
	if first, waiting := s.queue.First(); waiting {
		due = min(due, first)
	}
	if err := s.config.World.Run(due); err != nil {
		s.worldFailed = true
		s.emit(cluster.Event{Kind: cluster.Failed, Err: err})
		return false
	}
	s.advance(s.config.World.Now())
	return s.queue.Due(min(until, s.now))
}

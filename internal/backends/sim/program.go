package sim

import (
	"context"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/nodes"
)

// Program is a node that stands for a process outside the simulator. The Env
// that it is started with is a Host.
type Program interface {
	nodes.Node
	// Invoke is called in place of Request.
	Invoke(cluster.Call)
	// Ready reports whether it has finished starting, well or badly.
	Ready() bool
	SetPaused(paused bool)
	// Stop is called when the node crashes or the run ends.
	Stop()
}

// Host is what a Program may do beyond what a node may.
type Host interface {
	nodes.Env
	// TrySend is Send, and reports whether the destination exists.
	TrySend(to string, message nodes.Message) bool
	// Time returns the true time, where Now returns the node's.
	Time() time.Duration
	// Emit hands the run loop an event at this node.
	Emit(cluster.Event)
	// Break stops the node for misbehaving.
	Break(property, message string)
	// Travel carries a message to or from a service: it calls f after the time that a healthy link takes.
	Travel(f func())
	// Post has the simulator call f as soon as it can. In wall time any goroutine may
	// call it, and it blocks while the simulator is behind, or until stop closes. Otherwise
	// it is for a World to call, as it runs.
	Post(f func(), stop <-chan struct{})
}

var _ Host = (*life)(nil)

func (h *host) starting() bool {
	if h.life == nil {
		return false
	}
	program, ok := h.life.node.(Program)
	return ok && !program.Ready()
}

func (l *life) Time() time.Duration { return l.sim.now }

func (l *life) Travel(f func()) {
	s := l.sim
	s.measured.Sent++
	s.measured.WithServices++
	key := l.host.key.With(uint64(s.now)).With(uint64(s.measured.Sent))
	s.queue.AddUrgent(s.now+s.delay(&s.network.Base, key), s.newStep(step{run: f}))
}

func (l *life) Post(f func(), stop <-chan struct{}) {
	if s := l.sim; s.config.World != nil {
		s.queue.AddUrgent(s.config.World.Now(), s.newStep(step{host: l.host, life: l, run: f}))
		s.config.World.Interrupt()
		return
	}
	select {
	case l.sim.wall.posted <- &step{host: l.host, life: l, run: f}:
	case <-stop:
	}
}

type wallClock struct {
	start  time.Time
	timer  *time.Timer
	posted chan *step
}

func newWallClock() *wallClock {
	return &wallClock{start: time.Now(), timer: time.NewTimer(0), posted: make(chan *step, 256)}
}

// awaitWall reports true once the real clock has reached the next step or until.
// It reports false if something was posted first, or ctx ended.
func (s *Sim) awaitWall(ctx context.Context, until time.Duration) bool {
	due := until
	if first, waiting := s.queue.First(); waiting {
		due = min(due, first)
	}
	wait := due - time.Since(s.wall.start)
	if wait <= 0 {
		s.measured.Stall = max(s.measured.Stall, min(-wait, time.Since(s.wall.start)-s.now))
		s.advance(time.Since(s.wall.start))
		return true
	}
	s.wall.timer.Reset(wait)
	select {
	case posted := <-s.wall.posted:
		s.advance(time.Since(s.wall.start))
		s.perform(posted)
	case <-s.wall.timer.C:
	case <-ctx.Done():
	}
	return false
}

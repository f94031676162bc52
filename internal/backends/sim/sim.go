// Package sim runs nodes in one goroutine and in virtual time, under every fault.
//
// Each random choice is a hash of the seed, the link and the time, not the next
// number of a stream. Removing an operation or a fault therefore leaves the fate
// of other messages alone, which is what lets a failure survive shrinking.
package sim

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/agenda"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/nodes"
)

const (
	// CallDelay bounds the time that a client's request takes to reach its node.
	CallDelay = 10 * time.Microsecond
	// maxStepsPerInstant is far above what the largest cluster does at one instant.
	maxStepsPerInstant = 2_000_000
	maxQueued          = 10_000_000
)

// Config describes a simulated cluster.
type Config struct {
	Seed     uint64
	Founders []string
	System   nodes.System
	Node     nodes.Config
	// DelayBound, if set, keeps the latency of healthy links under it.
	DelayBound time.Duration
	// Exponential draws the latency of healthy links from an exponential distribution.
	Exponential bool
	// WallTime ties the simulation to the real clock, for programs that keep their own time.
	WallTime bool
	// World, if set, runs such programs in the simulator's time instead.
	World World
	// Custom is needed for the steps of a Go program's own faults.
	Custom Performer
	// Log and Trace may be nil.
	Log   cluster.Log
	Trace func(from, to string, message nodes.Message, sent, received time.Duration)
}

// Sim is a simulated cluster.
type Sim struct {
	config Config
	key    random.Key
	now    time.Duration
	queue  agenda.Queue[*step]
	spare  []*step
	outbox []cluster.Event
	taken  int // how much of the outbox has been returned

	hosts  []*host // oldest first
	byName map[string]*host

	network nemesis.Network
	// generation counts changes to the network, so that links know when to look again.
	generation int
	measured   cluster.Measurements
	// faulty holds the links that have carried a message under a fault, since the last change.
	faulty []*link

	stepsThisInstant int
	steps            atomic.Uint64
	handling         atomic.Pointer[host]
	wall             *wallClock
	worldFailed      bool
}

// step is something that happens to a node: a message arrives, or a function runs.
type step struct {
	host *host
	// life, if set, ties the step to one life of the node.
	life    *life
	run     func()
	from    *host
	message nodes.Message
	sent    time.Duration
}

// New makes the founders' hosts.
func New(config Config) *Sim {
	s := &Sim{config: config, key: random.Key(config.Seed).Named("sim"), byName: map[string]*host{}, generation: 1}
	if config.WallTime {
		s.wall = newWallClock()
	}
	for _, name := range config.Founders {
		s.addHost(name, config.Founders, true)
	}
	return s
}

// Start starts the founders, and waits until those that are programs are ready.
func (s *Sim) Start(ctx context.Context) {
	for _, h := range s.hosts {
		h.life = s.newLife(h)
	}
	for _, h := range s.hosts {
		s.boot(h)
	}
	for s.wall != nil && slices.ContainsFunc(s.hosts, (*host).starting) && ctx.Err() == nil {
		if s.awaitWall(ctx, s.now+time.Second) && s.queue.Due(s.now) {
			_, next := s.queue.Take()
			s.perform(next)
		}
	}
	for s.config.World != nil && slices.ContainsFunc(s.hosts, (*host).starting) && ctx.Err() == nil && !s.worldFailed {
		if s.awaitWorld(s.now + time.Second) {
			_, next := s.queue.Take()
			s.perform(next)
		}
	}
}

// Now implements cluster.Cluster.
func (s *Sim) Now() time.Duration { return s.now }

// Measure implements cluster.Cluster.
func (s *Sim) Measure() cluster.Measurements { return s.measured }

// Close implements cluster.Cluster.
func (s *Sim) Close() error {
	for _, h := range s.hosts {
		s.end(h)
	}
	return nil
}

// Invoke implements cluster.Cluster.
func (s *Sim) Invoke(call cluster.Call) {
	h := s.byName[call.Node]
	if h == nil || h.life == nil {
		s.emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: history.Fail, Text: "the node is down"})
		return
	}
	l := h.life
	delay := 1 + time.Duration(h.key.With(uint64(s.now)).Below(int(CallDelay)))
	s.queue.Add(s.now+delay, s.newStep(step{host: h, life: l, run: func() {
		if program, ok := l.node.(Program); ok {
			program.Invoke(call)
			return
		}
		l.node.Request(nodes.Call{ID: call.ID, F: call.F, Key: call.Key, Value: call.Value})
	}}))
}

// Next implements cluster.Cluster.
func (s *Sim) Next(ctx context.Context, until time.Duration) cluster.Event {
	for n := 1; s.taken == len(s.outbox); n++ {
		s.outbox, s.taken = s.outbox[:0], 0
		if s.wall != nil && !s.awaitWall(ctx, until) {
			if len(s.outbox) > 0 || ctx.Err() == nil {
				continue
			}
			return cluster.Event{}
		}
		if s.config.World != nil && !s.awaitWorld(until) {
			if len(s.outbox) > 0 {
				continue
			}
			return cluster.Event{}
		}
		if !s.queue.Due(until) {
			s.advance(until)
			return cluster.Event{}
		}
		if n%4096 == 0 && ctx.Err() != nil {
			return cluster.Event{}
		}
		at, next := s.queue.Take()
		s.advance(at)
		s.perform(next)
	}
	s.taken++
	return s.outbox[s.taken-1]
}

func (s *Sim) advance(to time.Duration) {
	if to > s.now {
		s.now, s.stepsThisInstant = to, 0
	}
}

func (s *Sim) emit(event cluster.Event) { s.outbox = append(s.outbox, event) }

func (s *Sim) newStep(content step) *step {
	if len(s.spare) == 0 {
		return new(content)
	}
	reused := s.spare[len(s.spare)-1]
	s.spare, *reused = s.spare[:len(s.spare)-1], content
	return reused
}

func (s *Sim) perform(next *step) {
	h := next.host
	switch {
	case h == nil:
		next.run()
	case h.life == nil || next.life != nil && next.life != h.life:
		s.trace(next, history.NoTime)
	case h.paused:
		h.backlog = append(h.backlog, next)
		return
	default:
		s.handle(h.life, next)
	}
	*next = step{}
	s.spare = append(s.spare, next)
}

// handle runs a node's code, which may misbehave in any way.
func (s *Sim) handle(l *life, next *step) {
	s.stepsThisInstant++
	switch {
	case s.stepsThisInstant > maxStepsPerInstant:
		s.stepsThisInstant = 0
		l.Break(cluster.NodeLivelock, fmt.Sprintf("%s loops without time passing: %d steps ran at %v.", l.host.name, maxStepsPerInstant, s.now))
		return
	case s.queue.Len() > maxQueued:
		l.Break(cluster.NodeLivelock, fmt.Sprintf("%s floods the simulator: over %d messages and timers are waiting.", l.host.name, maxQueued))
		return
	}
	defer s.afterHandler(l)
	s.steps.Add(1)
	s.handling.Store(l.host)
	l.sends = 0
	if next.run != nil {
		next.run()
		return
	}
	s.measured.Delay = max(s.measured.Delay, s.now-next.sent)
	s.trace(next, s.now)
	l.node.Receive(next.from.name, next.message)
}

func (s *Sim) trace(message *step, received time.Duration) {
	if s.config.Trace != nil && message.message != nil {
		s.config.Trace(message.from.name, message.host.name, message.message, message.sent, received)
	}
}

// Busy returns the node whose code is running, if any, and a count that stays the
// same until that code returns. Any goroutine may call it.
func (s *Sim) Busy() (node string, count uint64) {
	if h := s.handling.Load(); h != nil {
		node = h.name
	}
	return node, s.steps.Load()
}

func (s *Sim) running() []string {
	var names []string
	for _, h := range s.hosts {
		if h.life != nil {
			names = append(names, h.name)
		}
	}
	return slices.Clip(names)
}

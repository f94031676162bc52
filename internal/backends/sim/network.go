package sim

import (
	"math"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/nodes"
)

const (
	healthyLatency = time.Millisecond
	// retransmitDelay is Linux's least retransmission timeout: what a stream pays for a loss.
	retransmitDelay = 200 * time.Millisecond
	maxRetransmits  = 8
)

// link carries the messages from one host to another.
type link struct {
	to         *host
	key        random.Key
	state      nemesis.Link
	generation int
	// underFault says that a fault affects the link, whose pair has then sent met messages.
	underFault bool
	pair       nemesis.Pair
	met        int
	// burst numbers the messages sent at the instant lastSent.
	lastSent time.Duration
	burst    uint64
	// lastArrival and held keep a stream in order.
	lastArrival time.Duration
	held        []*step
}

// The separate choices that are made for each message.
const (
	drawDelay = iota
	drawExtreme
	drawLoss
	drawReorder
	drawDuplicate
)

func (s *Sim) setNetwork(network nemesis.Network) {
	s.network = network
	s.generation++
	if !s.config.System.Stream {
		return
	}
	for _, from := range s.hosts {
		for _, to := range s.hosts {
			if l := from.links[to.name]; l != nil && len(l.held) > 0 && !s.refresh(from, l).Cut {
				for _, message := range l.held {
					s.transmit(l, message)
				}
				l.held = nil
			}
		}
	}
}

func (s *Sim) countTraffic(from *host, l *link) {
	if s.refresh(from, l); !l.underFault {
		return
	}
	if l.met++; l.met == 1 {
		s.faulty = append(s.faulty, l)
	}
}

func (s *Sim) takeTraffic() map[nemesis.Pair]int {
	traffic := make(map[nemesis.Pair]int, len(s.faulty))
	for _, l := range s.faulty {
		traffic[l.pair], l.met = l.met, 0
	}
	s.faulty = s.faulty[:0]
	return traffic
}

// dropHeld counts what a removed host could never send as lost.
func (s *Sim) dropHeld(from *host) {
	for _, l := range from.links {
		s.measured.Lost += len(l.held)
	}
}

func (s *Sim) refresh(from *host, l *link) *nemesis.Link {
	if l.generation != s.generation {
		l.state, l.generation = s.network.Link(from.name, l.to.name), s.generation
		l.pair, l.underFault = nemesis.Pair{From: from.name, To: l.to.name}, l.state != s.network.Base
	}
	return &l.state
}

// linkTo returns the link to a host, or nil if there is no such host.
func (s *Sim) linkTo(from *host, to string) *link {
	// Healthy datagram links differ only in their keys, so each host has one for all
	// that it receives. A large cluster would spend a third of its time finding the others.
	if !s.config.System.Stream && len(s.network.Faults) == 0 {
		target := s.byName[to]
		if target == nil {
			return nil
		}
		target.inbound.to, target.inbound.key = target, from.key.Named(to)
		return &target.inbound
	}
	l := from.links[to]
	if l == nil && s.byName[to] != nil {
		l = &link{to: s.byName[to], key: from.key.Named(to)}
		from.links[to] = l
	}
	return l
}

// send reports whether the destination exists.
func (s *Sim) send(from *host, to string, message nodes.Message) bool {
	l := s.linkTo(from, to)
	if l == nil {
		return false
	}
	s.measured.Sent++
	sent := s.newStep(step{host: l.to, from: from, message: message, sent: s.now})
	if s.config.System.Stream || l.to == from {
		// A connection does not outlive the process that accepted it.
		if sent.life = l.to.life; sent.life == nil {
			s.trace(sent, history.NoTime)
			return true
		}
	}
	if l.to != from && len(s.network.Faults) > 0 {
		s.countTraffic(from, l)
	}
	switch {
	case l.to == from:
		s.queue.AddUrgent(s.now, sent)
	case !s.refresh(from, l).Cut:
		s.transmit(l, sent)
	case s.config.System.Stream:
		l.held = append(l.held, sent)
		s.awaitHeld(l, sent)
	default:
		s.lose(sent)
	}
	return true
}

// awaitHeld notes a broken delay bound even if the held message never arrives.
func (s *Sim) awaitHeld(l *link, message *step) {
	if len(l.held) > 1 || s.config.DelayBound == 0 {
		return
	}
	sent := message.sent
	s.queue.Add(sent+s.config.DelayBound+1, s.newStep(step{run: func() {
		if slices.Contains(l.held, message) {
			s.measured.Delay = max(s.measured.Delay, s.now-sent)
		}
	}}))
}

func (s *Sim) lose(message *step) {
	if message.host.life != nil {
		s.measured.Lost++
	}
	s.trace(message, history.NoTime)
	s.spare = append(s.spare, message)
}

func (s *Sim) transmit(l *link, message *step) {
	if l.lastSent != s.now {
		l.lastSent, l.burst = s.now, 0
	}
	l.burst++
	key, state := l.key.With(uint64(s.now)+l.burst<<48), &l.state
	arrival := s.now + s.delay(state, key)
	if state.Reorder > 0 && key.With(drawReorder).Float() < state.Reorder {
		arrival += state.Hold
	}
	if s.config.System.Stream {
		for try := uint64(0); try < maxRetransmits && state.Loss > 0 && key.With(drawLoss).With(try).Float() < state.Loss; try++ {
			arrival += retransmitDelay << try
		}
		l.lastArrival = max(l.lastArrival, arrival)
		s.queue.AddUrgent(l.lastArrival, message)
		return
	}
	if state.Loss > 0 && key.With(drawLoss).Float() < state.Loss {
		s.lose(message)
		return
	}
	s.queue.AddUrgent(arrival, message)
	if twin := key.With(drawDuplicate); state.Duplicate > 0 && twin.Float() < state.Duplicate {
		s.queue.AddUrgent(s.now+s.delay(state, twin), s.newStep(*message))
	}
}

// delay draws a message's time in flight. Under a fault it is often at one end
// of the range, since races need one message as early and another as late as can be.
func (s *Sim) delay(state *nemesis.Link, key random.Key) time.Duration {
	uniform := key.With(drawDelay).Float()
	low, high := max(0, state.Delay-state.Jitter), state.Delay+state.Jitter
	switch base := s.network.Base; {
	case high == 0:
		if high = healthyLatency; s.config.DelayBound > 0 {
			high = min(high, s.config.DelayBound)
		}
		low = high / 10
	case state.Delay == base.Delay && state.Jitter == base.Jitter:
		if s.config.Exponential {
			return time.Duration(-math.Log(1-uniform) * float64(base.Delay))
		}
	default:
		switch key.With(drawExtreme).Below(3) {
		case 0:
			return low
		case 1:
			return high
		}
	}
	return low + time.Duration(uniform*float64(high-low))
}

// Package transport decides when packets between hosts arrive, as TCP and UDP would show
// the faults on their links. It carries no data: a packet is the function that its arrival calls.
//
// A datagram may be lost, late, doubled or overtaken. A stream hides all but lateness. For
// example, a segment that is sent at 1.0 s into a partition which heals at 2.0 s is sent again
// at 1.2, 1.6 and 2.4 s, as the timeout doubles. It arrives after the last, with all behind it.
//
// As in the simulator, a packet's fate is a hash of the seed, the link and the time.
package transport

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
)

const (
	// A healthy link takes from fastest to slowest.
	fastest, slowest = 100 * time.Microsecond, 300 * time.Microsecond
	// Linux's defaults: the bounds of the retransmission timeout, and when it gives up.
	leastTimeout, mostTimeout = 200 * time.Millisecond, 120 * time.Second
	usualPatience             = 924 * time.Second
	firstSynTimeout, synTries = time.Second, 7
)

// Clock is virtual time.
type Clock interface {
	Now() time.Duration
	// At calls f at a time. Functions of one time are called in the order given.
	At(at time.Duration, f func())
}

// Network is the links between all hosts.
type Network struct {
	key   random.Key
	clock Clock
	state nemesis.Network
	links map[nemesis.Pair]*link
	// spared is the host whose links no fault touches.
	spared  string
	traffic map[nemesis.Pair]int
}

type link struct {
	nemesis.Link
	nemesis.Pair
	key    random.Key
	faulty bool
	// burst numbers the packets sent at the instant lastSent.
	lastSent time.Duration
	burst    uint64
}

// The separate choices that are made for each packet.
const (
	drawDelay = iota
	drawLoss
	drawReorder
	drawDuplicate
)

// New returns a healthy network.
func New(key random.Key, clock Clock) *Network {
	return &Network{key: key, clock: clock, links: map[nemesis.Pair]*link{}, traffic: map[nemesis.Pair]int{}}
}

// Spare keeps a host's links healthy, as those of clients are on every backend.
func (n *Network) Spare(host string) { n.spared = host }

// Set changes every link. It returns how many packets met each faulty one since the last change.
func (n *Network) Set(state nemesis.Network) map[nemesis.Pair]int {
	traffic := n.traffic
	n.state, n.traffic = state, map[nemesis.Pair]int{}
	for _, l := range n.links {
		n.refresh(l)
	}
	return traffic
}

func (n *Network) refresh(l *link) {
	if l.From != l.To && l.From != n.spared && l.To != n.spared {
		l.Link = n.state.Link(l.From, l.To)
		l.faulty = l.Link != n.state.Base
	}
}

func (n *Network) link(from, to string) *link {
	pair := nemesis.Pair{From: from, To: to}
	if n.links[pair] == nil {
		n.links[pair] = &link{Pair: pair, key: n.key.Named(from).Named(to)}
		n.refresh(n.links[pair])
	}
	return n.links[pair]
}

// send returns the key of a new packet's fate, and whether it gets through.
func (n *Network) send(l *link) (random.Key, bool) {
	if l.faulty {
		n.traffic[l.Pair]++
	}
	if now := n.clock.Now(); l.lastSent != now {
		l.lastSent, l.burst = now, 0
	}
	l.burst++
	key := l.key.With(uint64(l.lastSent)).With(l.burst)
	return key, !l.Cut && key.With(drawLoss).Float() >= l.Loss
}

func (n *Network) arrival(l *link, key random.Key) time.Duration {
	if l.From == l.To {
		return n.clock.Now()
	}
	low, high := max(fastest, l.Delay-l.Jitter), max(slowest, l.Delay+l.Jitter)
	delay := low + time.Duration(key.With(drawDelay).Float()*float64(high-low))
	if key.With(drawReorder).Float() < l.Reorder {
		delay += l.Hold
	}
	return n.clock.Now() + delay
}

// Datagram calls arrive each time that a copy of the datagram arrives.
func (n *Network) Datagram(from, to string, arrive func()) {
	l := n.link(from, to)
	key, passes := n.send(l)
	if !passes {
		return
	}
	n.clock.At(n.arrival(l, key), arrive)
	if twin := key.With(drawDuplicate); twin.Float() < l.Duplicate {
		n.clock.At(n.arrival(l, twin), arrive)
	}
}

// Ending is how an attempt to connect ends.
type Ending int

// The endings.
const (
	Accepted Ending = iota
	Refused
	TimedOut
)

// Handshake tries to connect for as long as wanted holds, and calls done once if it does to
// the end. listens is asked when a request arrives.
func (n *Network) Handshake(from, to string, wanted, listens func() bool, done func(Ending)) {
	over := false
	end := func(ending Ending) {
		if !over && wanted() {
			over = true
			done(ending)
		}
	}
	var try func(tries int)
	try = func(tries int) {
		if tries == synTries {
			end(TimedOut)
		}
		if over || !wanted() {
			return
		}
		n.Datagram(from, to, func() {
			answer := Refused
			if listens() {
				answer = Accepted
			}
			n.Datagram(to, from, func() { end(answer) })
		})
		n.clock.At(n.clock.Now()+firstSynTimeout<<tries, func() { try(tries + 1) })
	}
	try(0)
}

// Stream is one direction of a connection.
type Stream struct {
	network     *Network
	forth, back *link
	patience    func() time.Duration
	timedOut    func()

	// waiting holds the segments that have not got through, oldest first.
	waiting     []func()
	lastArrival time.Duration
	// timeout is the present wait before sending again, which began with a loss at stalled. It is zero while all is well.
	timeout, stalled time.Duration
	// unheard is when the first segment was sent whose acknowledgement is cut off, if deaf is set.
	unheard time.Duration
	deaf    bool
	dead    bool
}

// NewStream returns a stream that calls timedOut, and sends no more, once it has been stalled
// for as long as patience says. Zero stands for Linux's default.
func (n *Network) NewStream(from, to string, patience func() time.Duration, timedOut func()) *Stream {
	return &Stream{network: n, forth: n.link(from, to), back: n.link(to, from), patience: patience, timedOut: timedOut}
}

// IsOpen reports whether a probe would be answered now.
func (s *Stream) IsOpen() bool { return !s.forth.Cut && !s.back.Cut }

// Send calls arrive when the segment has arrived, and all before it have.
func (s *Stream) Send(arrive func()) {
	switch {
	case s.dead:
	case s.timeout > 0:
		s.waiting = append(s.waiting, arrive)
	default:
		s.waiting = append(s.waiting, arrive)
		s.transmit()
	}
}

func (s *Stream) transmit() {
	n, now := s.network, s.network.clock.Now()
	for len(s.waiting) > 0 {
		key, passes := n.send(s.forth)
		if s.back.faulty {
			n.traffic[s.back.Pair]++ // its acknowledgement
		}
		// With only the way back cut, a sender gets data through until its first timeout, and then repeats old data.
		if s.back.Cut && !s.deaf {
			s.unheard = now
		}
		if s.deaf = s.back.Cut; !passes || s.deaf && now >= s.unheard+leastTimeout {
			s.stall()
			return
		}
		s.timeout, s.lastArrival = 0, max(s.lastArrival, n.arrival(s.forth, key))
		n.clock.At(s.lastArrival, s.waiting[0])
		s.waiting = s.waiting[1:]
	}
}

func (s *Stream) stall() {
	clock := s.network.clock
	if s.timeout = min(2*s.timeout, mostTimeout); s.timeout == 0 {
		s.timeout, s.stalled = leastTimeout+s.forth.Delay+s.back.Delay, clock.Now()
	}
	patience := s.patience()
	if patience == 0 {
		patience = usualPatience
	}
	if giveUp := s.stalled + patience; clock.Now()+s.timeout >= giveUp {
		s.dead, s.waiting = true, nil
		clock.At(giveUp, s.timedOut)
		return
	}
	clock.At(clock.Now()+s.timeout, s.transmit)
}

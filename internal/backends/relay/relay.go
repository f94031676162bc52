// Package relay carries nodes' messages over the real network, where faults act
// on them: by UDP, lossy and unordered, or by TCP, reliable and in order.
package relay

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/wire"
)

// maxQueuedBytes bounds what a relay keeps for peers that it cannot reach.
const maxQueuedBytes = 8 * wire.MaxLineBytes

// maxMessageBytes leaves room for an envelope that grew when it was written again.
const maxMessageBytes = 2 * wire.MaxLineBytes

// Config describes one node's end of the relay.
type Config struct {
	// Token is the same for all nodes of a run, and keeps other runs' packets out.
	Token uint64
	// ID is the node's number. A host may serve several nodes in turn, so its
	// address does not name one.
	ID      uint32
	Address netip.Addr
	Stream  bool
	// Now returns the time in the run.
	Now func() time.Duration
	// Deliver takes a message that has arrived. It must not wait, or keep the slice.
	Deliver func(line []byte, sentAt time.Duration)
}

// Peer is another node.
type Peer struct {
	Name    string
	ID      uint32
	Address netip.AddrPort
	// Out and In are the links to and from it. The relay applies no fault itself;
	// it uses them only to judge how long an answer is worth waiting for.
	Out, In nemesis.Link
}

func lossy(link nemesis.Link) bool { return link.Cut || link.Loss > 0 }

func (p Peer) longestRoundTrip() time.Duration {
	return p.Out.Delay + p.Out.Jitter + p.Out.Hold + p.In.Delay + p.In.Jitter + p.In.Hold
}

// A transport is one of the two ways to carry messages.
type transport interface {
	port() uint16
	open(Peer) link
	close()
}

// A link is a transport's way to one peer. Only wait may block for long.
type link interface {
	send(line []byte, now time.Duration)
	update(Peer)
	// wait returns once the link is ready and has nothing left to send, or at the deadline.
	wait(deadline time.Time)
	close()
}

// Relay is one node's end. It is safe for concurrent use.
type Relay struct {
	config    Config
	transport transport
	ledger    ledger
	queued    atomic.Int64
	dropped   atomic.Int64

	mu    sync.RWMutex
	links map[string]*peerLink
}

type peerLink struct {
	link
	faulty bool
	// met counts the messages that were sent while the link was faulty.
	met atomic.Int64
}

func (l *peerLink) send(line []byte, now time.Duration) {
	if l.faulty {
		l.met.Add(1)
	}
	l.link.send(line, now)
}

// Open listens on a free port, so that runs can share a host.
func Open(config Config) (*Relay, error) {
	r := &Relay{config: config, links: map[string]*peerLink{}}
	var err error
	if config.Stream {
		r.transport, err = listenForStreams(r)
	} else {
		r.transport, err = listenForDatagrams(r)
	}
	return r, err
}

// Port returns the port at which peers reach this relay.
func (r *Relay) Port() uint16 { return r.transport.port() }

// SetPeers says who the other nodes are. It waits briefly for links to new ones,
// so that a first message takes no longer than any other.
func (r *Relay) SetPeers(peers []Peer) {
	links := make(map[string]*peerLink, len(peers))
	var fresh []link
	r.mu.Lock()
	for _, peer := range peers {
		l, known := r.links[peer.Name]
		if known {
			l.update(peer)
		} else {
			l = &peerLink{link: r.transport.open(peer)}
			fresh = append(fresh, l)
		}
		l.faulty = peer.Out != nemesis.Link{}
		links[peer.Name] = l
	}
	for name, l := range r.links {
		if links[name] == nil {
			l.close()
		}
	}
	r.links = links
	r.mu.Unlock()
	deadline := time.Now().Add(time.Second)
	for _, l := range fresh {
		l.wait(deadline)
	}
}

// Send sends a line to a peer, or to wire.Everyone, and returns to how many it
// went. It reports false if dest is neither. The line must not change afterwards.
func (r *Relay) Send(dest string, line []byte) (count int, known bool) {
	now := r.config.Now()
	r.mu.RLock()
	defer r.mu.RUnlock()
	if l := r.links[dest]; l != nil {
		l.send(line, now)
		return 1, true
	}
	if dest != wire.Everyone {
		return 0, false
	}
	for _, l := range r.links {
		l.send(line, now)
	}
	return len(r.links), true
}

// Flush waits a while for what has been sent to leave the host.
func (r *Relay) Flush(patience time.Duration) {
	deadline := time.Now().Add(patience)
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, l := range r.links {
		l.wait(deadline)
	}
}

// Traffic returns how many messages went to each peer over a link that was not healthy,
// since the last call. A count of packets would include the relay's own, such as handshakes.
func (r *Relay) Traffic() map[string]int {
	r.mu.RLock()
	defer r.mu.RUnlock()
	traffic := map[string]int{}
	for name, l := range r.links {
		if met := l.met.Swap(0); met > 0 {
			traffic[name] = int(met)
		}
	}
	return traffic
}

// Dropped returns how many messages a stream had no room for. Tallies show lost datagrams.
func (r *Relay) Dropped() int { return int(r.dropped.Load()) }

// Tallies returns the account of datagrams with each peer, by its ID. A gap counts
// as missing once it is older than grace.
func (r *Relay) Tallies(grace time.Duration) map[uint32]Tally {
	return r.ledger.tallies(r.config.Now() - grace)
}

// Close stops the relay.
func (r *Relay) Close() {
	r.SetPeers(nil)
	r.transport.close()
}

// reserve claims room to queue a message.
func (r *Relay) reserve(bytes int) bool {
	if r.queued.Add(int64(bytes)) > maxQueuedBytes {
		r.free(bytes)
		return false
	}
	return true
}

func (r *Relay) free(bytes int) { r.queued.Add(-int64(bytes)) }

const routeBytes = 16

// appendRoute appends what begins each datagram and each connection.
func (r *Relay) appendRoute(b []byte, to uint32) []byte {
	b = binary.BigEndian.AppendUint64(b, r.config.Token)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, r.config.ID), to)
}

// readRoute returns the sender, and whether the data is meant for this node.
func (r *Relay) readRoute(b []byte) (from uint32, ours bool) {
	return binary.BigEndian.Uint32(b[8:]),
		binary.BigEndian.Uint64(b) == r.config.Token && binary.BigEndian.Uint32(b[12:]) == r.config.ID
}

// poll waits until done reports true, or the deadline.
func poll(deadline time.Time, done func() bool) {
	for !done() && time.Now().Before(deadline) {
		time.Sleep(500 * time.Microsecond)
	}
}

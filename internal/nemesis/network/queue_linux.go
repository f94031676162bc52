package network

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/socket"
	"golang.org/x/sys/unix"
)

// queue holds packets in the kernel's NFQUEUE, and gives each its verdict when it is due.
type queue struct {
	shaper  *Shaper
	enqueue func(queue uint16) rule
	// headers shows only a packet's header and keeps large segments whole, which is
	// fast. bodies shows each packet as on the wire, so that it can be sent again.
	headers, bodies *reader
	raw             *socket.Conn
	line            *delayLine

	mu    sync.Mutex
	links State
	last  map[netip.Addr]time.Time // when each peer's newest packet in order is due
}

type reader struct {
	*nfqueue.Nfqueue
	number uint16
	stop   context.CancelFunc
}

func openQueue(s *Shaper) (holder, error) {
	q := &queue{shaper: s, links: State{}, last: map[netip.Addr]time.Time{}}
	if err := q.open(); err != nil {
		return nil, errors.Join(err, q.close())
	}
	return q, nil
}

func (q *queue) open() (err error) {
	if q.line, err = newDelayLine(); err != nil {
		return err
	}
	const ipHeader, wholePacket = 40, 0xffff
	if q.headers, err = q.listen(ipHeader, nfqueue.NfQaCfgFlagGSO); err != nil {
		return err
	}
	if q.bodies, err = q.listen(wholePacket, 0); err != nil {
		return err
	}
	family := unix.AF_INET
	if q.shaper.config.Self.Is6() {
		family = unix.AF_INET6
	}
	q.raw, err = socket.Socket(family, unix.SOCK_RAW, unix.IPPROTO_RAW, "raw", &socket.Config{NetNS: q.shaper.config.Namespace})
	if err != nil {
		return fmt.Errorf("cannot open a raw socket (this needs CAP_NET_RAW): %w", err)
	}
	for _, q.enqueue = range enqueueWays {
		var b batch
		b.replaceRules(q.shaper.table, beforeNAT.hold, []rule{join(pass(), q.enqueue(q.headers.number))})
		if err = q.shaper.firewall.commit(&b); err == nil {
			return nil
		}
	}
	return fmt.Errorf("cannot add a rule that queues packets: %w", err)
}

// listen reads a queue that nobody else on the host has taken.
func (q *queue) listen(copyBytes, flags uint32) (r *reader, err error) {
	const firstNumber, numbers, attempts = 40000, 20000, 8
	for range attempts {
		r = &reader{number: uint16(firstNumber + rand.IntN(numbers))}
		r.Nfqueue, err = nfqueue.Open(&nfqueue.Config{
			NetNS: q.shaper.config.Namespace, NfQueue: r.number, MaxQueueLen: heldPackets,
			MaxPacketLen: copyBytes, Copymode: nfqueue.NfQnlCopyPacket,
			// An overflow lets packets by early; dropping them would be a fault that nobody asked for.
			Flags: flags | nfqueue.NfQaCfgFlagFailOpen,
		})
		if err != nil {
			return nil, err
		}
		_ = r.Con.SetReadBuffer(socketBuffer)
		_ = r.SetOption(netlink.NoENOBUFS, true)
		var ctx context.Context
		ctx, r.stop = context.WithCancel(context.Background())
		// Reading goes on after an error: it is the answer to a verdict on a packet that the kernel has flushed.
		err = r.RegisterWithErrorFunc(ctx, func(a nfqueue.Attribute) int { q.hold(r, a); return 0 }, func(error) int { return 0 })
		if err == nil {
			return r, nil
		}
		r.close()
	}
	return nil, err
}

func (r *reader) close() {
	if r != nil {
		r.stop()
		r.Close()
	}
}

func (q *queue) steer(b *batch, held State) error {
	q.mu.Lock()
	maps.Copy(q.links, held) // a healed peer stays, for its packets that are queued and not yet read
	for peer, due := range q.last {
		if time.Now().After(due) {
			delete(q.last, peer)
		}
	}
	q.mu.Unlock()
	var rules []rule
	for _, peer := range held.peers() {
		r := q.headers
		if held[peer].Duplicate > 0 {
			r = q.bodies
		}
		rules = append(rules, join(from(peer), notDuplicate(), q.enqueue(r.number)))
	}
	q.shaper.fillStages(b, beforeNAT.hold, afterReassembly.hold, rules)
	return nil
}

func (q *queue) hold(r *reader, a nfqueue.Attribute) {
	if a.PacketID == nil {
		return
	}
	id := *a.PacketID
	var packet []byte
	if a.Payload != nil {
		packet = *a.Payload
	}
	due, twice := q.fate(q.source(packet))
	truncated := a.CapLen != nil
	if !twice || truncated || r != q.bodies {
		packet = nil
	}
	q.line.at(due, func() {
		// Both calls fail only once the queue is closed or the host is out of memory.
		_ = r.SetVerdict(id, nfqueue.NfAccept)
		if packet != nil {
			_ = q.resend(packet)
		}
	})
}

func (q *queue) source(packet []byte) netip.Addr {
	self := q.shaper.config.Self
	start := sourceOffset(self)
	end := start + self.BitLen()/8
	if len(packet) < end {
		return netip.Addr{}
	}
	address, _ := netip.AddrFromSlice(packet[start:end])
	return address
}

// fate decides when a packet is due and whether it comes twice. Jitter alone
// keeps packets in order, as a queue in a switch does.
func (q *queue) fate(peer netip.Addr) (due time.Time, twice bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	link := q.links[peer]
	due = time.Now().Add(max(0, link.Delay-link.Jitter+rand.N(2*link.Jitter+1)))
	if rand.Float64() < link.Reorder {
		due = due.Add(link.Hold)
	} else {
		if last := q.last[peer]; due.Before(last) {
			due = last
		}
		q.last[peer] = due
	}
	return due, rand.Float64() < link.Duplicate
}

// resend delivers a copy of a packet to this host, with the peer's address still on it.
func (q *queue) resend(packet []byte) error {
	self := q.shaper.config.Self
	var to unix.Sockaddr = &unix.SockaddrInet6{Addr: self.As16()}
	if self.Is4() {
		to = &unix.SockaddrInet4{Addr: self.As4()}
	}
	return q.raw.Sendto(context.Background(), packet, 0, to)
}

func (q *queue) close() error {
	if q.line != nil {
		q.line.close()
	}
	q.headers.close()
	q.bodies.close()
	if q.raw != nil {
		return q.raw.Close()
	}
	return nil
}

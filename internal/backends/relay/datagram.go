package relay

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// A message that is too long for one datagram goes in pieces. The receiver
// acknowledges each, but only so that the sender does not overrun its socket:
// nothing is ever sent twice, and a lost piece loses the message.
const (
	// pieceBytes is near the most that UDP carries. Faults strike whole datagrams,
	// so most messages meet exactly the chance of loss that the test asked for.
	pieceBytes  = 60_000
	headerBytes = routeBytes + 24
	// windowPieces fit the smallest socket buffer that Linux gives by default.
	windowPieces      = 2
	socketBufferBytes = 16 << 20 // the kernel lowers it to the host's limit
	healthyPatience   = 2 * time.Second
	faultyPatience    = time.Millisecond
	assemblyPatience  = 10 * time.Second
)

// A header follows the route. One with no pieces is an acknowledgement.
type header struct {
	number        uint64
	sentAt        time.Duration
	piece, pieces uint32
}

type datagrams struct {
	relay *Relay
	conn  *net.UDPConn
	links sync.Map // of *datagramLink, by the peer's ID
	// assemblies belongs to the goroutine that receives.
	assemblies map[assemblyKey]*assembly
}

type assemblyKey struct {
	from   uint32
	number uint64
}

type assembly struct {
	pieces    [][]byte
	have      int
	touchedAt time.Duration
}

func listenForDatagrams(r *Relay) (transport, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.config.Address, 0)))
	if err != nil {
		return nil, err
	}
	if err := errors.Join(conn.SetReadBuffer(socketBufferBytes), conn.SetWriteBuffer(socketBufferBytes)); err != nil {
		conn.Close()
		return nil, err
	}
	d := &datagrams{relay: r, conn: conn, assemblies: map[assemblyKey]*assembly{}}
	go d.receive()
	return d, nil
}

func (d *datagrams) port() uint16 { return d.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (d *datagrams) close() { d.conn.Close() }

func (d *datagrams) write(to uint32, address netip.AddrPort, h header, piece []byte) {
	b := d.relay.appendRoute(make([]byte, 0, headerBytes+len(piece)), to)
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, h.number), uint64(h.sentAt))
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, h.piece), h.pieces)
	_, _ = d.conn.WriteToUDPAddrPort(append(b, piece...), address) // a failure shows as a lost message
}

func (d *datagrams) receive() {
	buffer := make([]byte, headerBytes+pieceBytes)
	for {
		n, address, err := d.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		from, ours := d.relay.readRoute(buffer)
		if err != nil || n < headerBytes || !ours {
			continue
		}
		b := buffer[routeBytes:]
		h := header{binary.BigEndian.Uint64(b), time.Duration(binary.BigEndian.Uint64(b[8:])),
			binary.BigEndian.Uint32(b[16:]), binary.BigEndian.Uint32(b[20:])}
		switch piece := buffer[headerBytes:n]; {
		case h.pieces == 0:
			d.acknowledged(from)
		case h.pieces == 1:
			d.deliver(from, h, piece)
		case h.piece < h.pieces && h.pieces <= maxMessageBytes/pieceBytes:
			d.write(from, address, header{}, nil)
			d.assemble(from, h, piece)
		}
	}
}

func (d *datagrams) acknowledged(by uint32) {
	if l, known := d.links.Load(by); known {
		select {
		case <-l.(*datagramLink).window:
		default:
		}
	}
}

func (d *datagrams) deliver(from uint32, h header, line []byte) {
	d.relay.ledger.arrived(from, h.number, d.relay.config.Now())
	d.relay.config.Deliver(line, h.sentAt)
}

func (d *datagrams) assemble(from uint32, h header, piece []byte) {
	key, now := assemblyKey{from, h.number}, d.relay.config.Now()
	a := d.assemblies[key]
	if a == nil {
		for other, stale := range d.assemblies {
			if now-stale.touchedAt > assemblyPatience {
				delete(d.assemblies, other)
			}
		}
		a = &assembly{pieces: make([][]byte, h.pieces)}
		d.assemblies[key] = a
	}
	if int(h.pieces) != len(a.pieces) || a.pieces[h.piece] != nil {
		return
	}
	a.pieces[h.piece], a.touchedAt = bytes.Clone(piece), now
	if a.have++; a.have == len(a.pieces) {
		delete(d.assemblies, key)
		d.deliver(from, h, bytes.Join(a.pieces, nil))
	}
}

type datagramLink struct {
	transport *datagrams
	peer      atomic.Pointer[Peer]
	// window holds a token for each piece that is not yet acknowledged.
	window chan struct{}

	mu sync.Mutex
	// queue holds a long message that is going out, and all that came after it,
	// so that a healthy link keeps its order.
	queue []queuedDatagram
}

type queuedDatagram struct {
	header
	line []byte
}

func (d *datagrams) open(peer Peer) link {
	l := &datagramLink{transport: d, window: make(chan struct{}, windowPieces)}
	l.update(peer)
	d.links.Store(peer.ID, l)
	return l
}

func (l *datagramLink) update(peer Peer) { l.peer.Store(&peer) }

func (l *datagramLink) close() {
	peer := *l.peer.Load()
	peer.Out.Cut = true // what is queued then waits for no answer
	l.update(peer)
	l.transport.links.Delete(peer.ID)
}

func (l *datagramLink) wait(deadline time.Time) {
	poll(deadline, func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return len(l.queue) == 0
	})
}

func (l *datagramLink) send(line []byte, now time.Duration) {
	peer, relay := l.peer.Load(), l.transport.relay
	l.mu.Lock()
	defer l.mu.Unlock()
	h := header{number: relay.ledger.number(peer.ID), sentAt: now, pieces: uint32((len(line) + pieceBytes - 1) / pieceBytes)}
	if h.pieces == 1 && len(l.queue) == 0 {
		l.transport.write(peer.ID, peer.Address, h, line)
		return
	}
	if !relay.reserve(len(line)) {
		return
	}
	if l.queue = append(l.queue, queuedDatagram{h, line}); len(l.queue) == 1 {
		go l.drain(l.queue[0])
	}
}

func (l *datagramLink) drain(next queuedDatagram) {
	for more := true; more; {
		for rest := next.line; len(rest) > 0; next.piece++ {
			peer, n := l.peer.Load(), min(len(rest), pieceBytes)
			if next.pieces > 1 {
				l.awaitRoom()
			}
			l.transport.write(peer.ID, peer.Address, next.header, rest[:n])
			rest = rest[n:]
		}
		l.transport.relay.free(len(next.line))
		l.mu.Lock()
		l.queue[0] = queuedDatagram{}
		l.queue = l.queue[1:]
		if more = len(l.queue) > 0; more {
			next = l.queue[0]
		}
		l.mu.Unlock()
	}
}

// awaitRoom paces the pieces. Under a fault it does not wait for acknowledgements,
// or a fault on the way back would act on this direction too.
func (l *datagramLink) awaitRoom() {
	for waited := time.Duration(0); waited < healthyPatience; waited += faultyPatience {
		select {
		case l.window <- struct{}{}:
			return
		case <-time.After(faultyPatience):
		}
		if peer := l.peer.Load(); lossy(peer.Out) || lossy(peer.In) || peer.longestRoundTrip() > 0 {
			break
		}
	}
	// The acknowledgement is given up for lost, and its token goes back.
	select {
	case <-l.window:
	default:
	}
}

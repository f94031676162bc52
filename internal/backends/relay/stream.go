package relay

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A connection carries frames one way and acknowledgements back. The sender
// keeps each frame until it is acknowledged, and sends it again on a new connection.
const (
	frameHeaderBytes = 20
	dialPatience     = 100 * time.Millisecond
	redialPause      = 10 * time.Millisecond
)

type frame struct {
	number uint64
	sentAt time.Duration
	line   []byte
}

type streams struct {
	relay    *Relay
	listener *net.TCPListener
	ctx      context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	sources map[uint32]*source
}

// A source is what a receiver knows of one sender.
type source struct {
	conn      net.Conn
	delivered uint64
}

func listenForStreams(r *Relay) (transport, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(r.config.Address, 0)))
	if err != nil {
		return nil, err
	}
	s := &streams{relay: r, listener: listener, sources: map[uint32]*source{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	go s.accept()
	return s, nil
}

func (s *streams) port() uint16 { return s.listener.Addr().(*net.TCPAddr).AddrPort().Port() }

func (s *streams) close() {
	s.cancel()
	s.listener.Close()
}

func (s *streams) accept() {
	for {
		switch conn, err := s.listener.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(redialPause)
		default:
			go s.receive(conn)
		}
	}
}

func (s *streams) receive(conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(s.ctx, func() { conn.Close() })()
	in := bufio.NewReader(conn)
	var route [routeBytes]byte
	_, err := io.ReadFull(in, route[:])
	from, ours := s.relay.readRoute(route[:])
	if err != nil || !ours {
		return
	}
	sender := s.adopt(from, conn)
	for {
		f, err := readFrame(in)
		if err != nil {
			return
		}
		s.mu.Lock()
		if f.number > sender.delivered {
			sender.delivered = f.number
			s.relay.config.Deliver(f.line, f.sentAt)
		}
		s.mu.Unlock()
		if in.Buffered() == 0 && binary.Write(conn, binary.BigEndian, f.number) != nil {
			return
		}
	}
}

// adopt closes a sender's earlier connection, whose end a cut may have hidden.
func (s *streams) adopt(from uint32, conn net.Conn) *source {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sources[from] == nil {
		s.sources[from] = &source{}
	} else {
		s.sources[from].conn.Close()
	}
	s.sources[from].conn = conn
	return s.sources[from]
}

func readFrame(in io.Reader) (frame, error) {
	var b [frameHeaderBytes]byte
	if _, err := io.ReadFull(in, b[:]); err != nil {
		return frame{}, err
	}
	length := binary.BigEndian.Uint32(b[16:])
	if length > maxMessageBytes {
		return frame{}, errors.New("the frame is too long")
	}
	f := frame{binary.BigEndian.Uint64(b[:]), time.Duration(binary.BigEndian.Uint64(b[8:])), make([]byte, length)}
	_, err := io.ReadFull(in, f.line)
	return f, err
}

// writeTo leaves errors to the writer's Flush.
func (f frame) writeTo(out *bufio.Writer) {
	b := binary.BigEndian.AppendUint64(out.AvailableBuffer(), f.number)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(f.sentAt)), uint32(len(f.line)))
	_, _ = out.Write(b)
	_, _ = out.Write(f.line)
}

type streamLink struct {
	relay  *Relay
	cancel context.CancelFunc
	wake   chan struct{}

	mu           sync.Mutex
	peer         Peer
	conn         net.Conn
	acknowledged uint64
	queue        []frame // numbered from acknowledged+1
}

func (s *streams) open(peer Peer) link {
	ctx, cancel := context.WithCancel(s.ctx)
	l := &streamLink{relay: s.relay, cancel: cancel, wake: make(chan struct{}, 1), peer: peer}
	go l.keepConnected(ctx)
	return l
}

func (l *streamLink) send(line []byte, now time.Duration) {
	if !l.relay.reserve(len(line)) {
		l.relay.dropped.Add(1)
		return
	}
	l.mu.Lock()
	l.queue = append(l.queue, frame{l.acknowledged + uint64(len(l.queue)) + 1, now, line})
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// update starts afresh when a link heals. TCP would by then have backed off for
// about as long again as the fault lasted.
func (l *streamLink) update(peer Peer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	was := l.peer
	l.peer = peer
	uncut := (was.Out.Cut || was.In.Cut) && !peer.Out.Cut && !peer.In.Cut
	healed := (lossy(was.Out) || lossy(was.In)) && !lossy(peer.Out) && !lossy(peer.In)
	if (uncut || healed) && l.conn != nil && len(l.queue) > 0 {
		l.conn.Close()
	}
}

func (l *streamLink) wait(deadline time.Time) {
	poll(deadline, func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.peer.Out.Cut || l.peer.In.Cut || l.conn != nil && len(l.queue) == 0
	})
}

func (l *streamLink) close() {
	l.cancel()
	l.acknowledge(^uint64(0))
}

func (l *streamLink) acknowledge(number uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.queue) > 0 && l.acknowledged < number {
		l.relay.free(len(l.queue[0].line))
		l.queue[0] = frame{}
		l.queue = l.queue[1:]
		l.acknowledged++
	}
}

func (l *streamLink) keepConnected(ctx context.Context) {
	for ctx.Err() == nil {
		l.mu.Lock()
		peer := l.peer
		l.mu.Unlock()
		// Dialling again beats waiting the second that TCP takes to repeat a lost SYN.
		dialer := net.Dialer{Timeout: dialPatience + 2*peer.longestRoundTrip()}
		conn, err := dialer.DialTCP(ctx, "tcp", netip.AddrPortFrom(l.relay.config.Address, 0), peer.Address)
		if err != nil {
			time.Sleep(redialPause)
			continue
		}
		l.setConn(conn)
		l.feed(ctx, conn, peer.ID)
		l.setConn(nil)
	}
}

func (l *streamLink) setConn(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn = conn
}

// feed sends frames until the connection breaks.
func (l *streamLink) feed(ctx context.Context, conn *net.TCPConn, to uint32) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	_ = conn.SetLinger(0) // the next connection repeats what this one leaves unsent
	context.AfterFunc(ctx, func() { conn.Close() })
	go func() {
		defer cancel()
		var number uint64
		for in := bufio.NewReaderSize(conn, 256); binary.Read(in, binary.BigEndian, &number) == nil; {
			l.acknowledge(number)
		}
	}()
	out := bufio.NewWriter(conn)
	_, _ = out.Write(l.relay.appendRoute(nil, to))
	for written := uint64(0); ; {
		for _, f := range l.after(written) {
			f.writeTo(out)
			written = f.number
		}
		if out.Flush() != nil {
			return
		}
		select {
		case <-l.wake:
		case <-ctx.Done():
			return
		}
	}
}

func (l *streamLink) after(number uint64) []frame {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.queue[max(number, l.acknowledged)-l.acknowledged:])
}

//go:build linux && amd64

package machine

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/transport"
)

// A TCP connection is two stand-ins. The supervisor reads what a program writes to one,
// sends it through a transport.Stream, and writes it to the other when it arrives.

const (
	// window is how much may be on its way or unread before the sender has to wait.
	window = 4 << 20
	// unreachableAfter is how long Linux looks for a neighbour that does not exist.
	unreachableAfter = 3 * time.Second
	longestQueue     = 4096
)

type tcpState uint8

const (
	unconnected tcpState = iota
	connecting
	established
	broken // it was refused, reset or timed out
)

type tcpSocket struct {
	endpoint
	state tcpState
	// name is the number of the name that the stand-in has been bound to, if any.
	name int
	// queue holds, for a listener, the connections that have not been accepted.
	queue []*tcpSocket

	end  *end
	peer *tcpSocket
	out  *transport.Stream
	// padding counts the bytes that keep a connecting socket from polling as writable.
	padding int
	// inbox holds what has arrived and does not fit into the stand-in. backlog also counts what is on its way.
	inbox   []byte
	backlog int
	// sentEnd and gotEnd are for FIN, which shutDown says that the stand-in has been shown.
	sentEnd, gotEnd, shutDown bool
	// announced says that connect has returned success.
	announced bool
	heard     time.Duration
	probing   bool
}

func (s *tcpSocket) isOpen() bool {
	return s.state != broken && s.stack.machine.standIns.isOpen(s.name)
}

func (s *tcpSocket) listen(f *file) outcome {
	if s.state != unconnected {
		return failure(unix.EINVAL)
	}
	if s.name == 0 {
		if errno := s.stack.bind(s, f, s.local); errno != 0 {
			return failure(errno)
		}
	} else if s.stack.isTaken(&s.endpoint) {
		return failure(unix.EADDRINUSE)
	}
	if s.listening = unix.Listen(f.fd, longestQueue) == nil; !s.listening {
		return failure(unix.EINVAL)
	}
	return result(0)
}

func (s *tcpSocket) accept(t *thread) outcome {
	fd := t.try(uint64(t.Call()), t.arg(0), 0, 0)
	if f := t.copyOf(int(fd)); f != nil {
		accepted := s.queue[0]
		s.queue = s.queue[1:]
		t.machine().standIns.byInode[f.info().Ino] = accepted
		t.storeAddress(t.arg(1), t.arg(2), &s.endpoint, accepted.remote)
	}
	return result(fd)
}

func (s *tcpSocket) connect(t *thread, f *file, to netip.AddrPort) outcome {
	began := s.state == unconnected
	switch {
	case s.listening:
		return failure(unix.EISCONN)
	case !to.IsValid():
		s.abort(unix.ECONNRESET)
		return result(0)
	case began:
		if errno := s.dial(f, to); errno != 0 {
			return failure(errno)
		}
	case s.state == established && s.announced:
		return failure(unix.EISCONN)
	case s.state == established:
		s.announced = true
		return result(0)
	case s.state == broken && s.err == 0:
		return failure(unix.ECONNABORTED)
	case s.state == broken:
		return failure(s.takeErrorAt(f))
	}
	out := t.block(f, nil, unix.POLLOUT)
	switch {
	case out != failure(unix.EAGAIN):
		return out
	case began || t.call.begun:
		return failure(unix.EINPROGRESS)
	}
	return failure(unix.EALREADY)
}

// takeErrorAt also clears the stand-in's own error, which has made it poll as failed.
func (s *tcpSocket) takeErrorAt(f *file) unix.Errno {
	_, _ = unix.GetsockoptInt(f.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	return s.takeError()
}

func (s *tcpSocket) dial(f *file, to netip.AddrPort) unix.Errno {
	m := s.stack.machine
	to, from, there, errno := s.route(to)
	if errno != 0 {
		return errno
	}
	if from.Port() == 0 {
		from = netip.AddrPortFrom(from.Addr(), s.stack.freePort())
	}
	s.state, s.local, s.remote = connecting, from, to
	s.end = m.attach(f, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLRDHUP, s.serve)
	for f.ready(unix.POLLOUT) && errno == 0 {
		var n int
		n, errno = rawTransfer(unix.SYS_SENDTO, f.fd, m.ends.buffer[:32<<10], unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		s.padding += n
	}
	if there == nil {
		m.At(m.now+unreachableAfter, func() { s.fail(unix.EHOSTUNREACH) })
		return 0
	}
	m.Network.Handshake(s.stack.name, there.name, func() bool { return s.state == connecting },
		func() bool { return s.listenerAt(there) != nil },
		func(ending transport.Ending) {
			switch ending {
			case transport.Accepted:
				s.establish(there)
			case transport.Refused:
				s.fail(unix.ECONNREFUSED)
			case transport.TimedOut:
				s.fail(unix.ETIMEDOUT)
			}
		})
	return 0
}

// listenerAt spreads connections over listeners that share a port, as SO_REUSEPORT does.
func (s *tcpSocket) listenerAt(there *stack) *tcpSocket {
	found := receivers(there, s.remote, func(other *tcpSocket) bool { return other.listening })
	if len(found) == 0 {
		return nil
	}
	return found[int(s.local.Port())%len(found)]
}

func (s *tcpSocket) establish(there *stack) {
	for s.padding > 0 {
		data, _ := s.end.readUpTo(s.padding)
		if s.padding -= len(data); len(data) == 0 {
			break
		}
	}
	peer := &tcpSocket{endpoint: endpoint{stack: there, local: s.remote, remote: s.local}}
	s.join(peer)
	peer.join(s)
	s.out.Send(func() { peer.enqueue(s.listenerAt(there)) }) // the handshake's last packet
	s.serve(unix.EPOLLIN)
}

func (s *tcpSocket) join(peer *tcpSocket) {
	m := s.stack.machine
	s.state, s.peer, s.heard, m.stirred = established, peer, m.now, true
	s.out = m.Network.NewStream(s.stack.name, peer.stack.name, s.patience, func() { s.fail(unix.ETIMEDOUT) })
	s.keepAlive()
}

// enqueue hands a new connection to a listener, by connecting to that one's stand-in.
func (s *tcpSocket) enqueue(listener *tcpSocket) {
	m := s.stack.machine
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		m.fail(errors.New("the supervisor cannot make a socket: " + err.Error()))
		return
	}
	if listener == nil || unix.Connect(fd, m.standIns.name(listener.name)) != nil {
		closeNow(fd)
		s.abort(0)
		return
	}
	s.v6, s.options, s.announced, m.stirred = listener.v6, maps.Clone(listener.options), true, true
	s.end = m.ends.add(fd, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLRDHUP, s.serve)
	listener.queue = append(listener.queue, s)
	s.keepAlive()
}

// serve acts on what the program has done with the stand-in.
func (s *tcpSocket) serve(events uint32) {
	if s.state == connecting && events&unix.EPOLLHUP != 0 {
		s.fail(0)
	}
	if s.state != established || s.end == nil || s.end.fd < 0 {
		return
	}
	s.deliver()
	for events&^unix.EPOLLOUT != 0 && !s.sentEnd && s.state == established && s.peer.backlog < window {
		data, errno := s.end.read()
		switch {
		case errno == unix.EAGAIN:
			return
		case errno != 0: // it was closed with data unread
			s.abort(0)
		case len(data) == 0:
			s.sentEnd = true
			s.out.Send(s.peer.receiveEnd)
		default:
			data = slices.Clone(data)
			s.peer.backlog += len(data)
			s.out.Send(func() { s.peer.receive(data) })
		}
	}
	if s.sentEnd && (s.shutDown || events&unix.EPOLLHUP != 0) {
		s.end.close()
	}
}

func (s *tcpSocket) receive(data []byte) {
	if s.heard = s.stack.machine.now; s.state != established || s.end.fd < 0 {
		s.state = established // so that the sender hears of it, even if this end has given up in silence
		s.abort(0)
		return
	}
	s.inbox = append(s.inbox, data...)
	s.deliver()
}

func (s *tcpSocket) receiveEnd() {
	if s.gotEnd = true; s.state == established {
		s.serve(0)
	}
}

// deliver moves what it can from the inbox into the stand-in.
func (s *tcpSocket) deliver() {
	if len(s.inbox) == 0 && s.gotEnd == s.shutDown {
		return
	}
	s.stack.machine.stirred = true
	rest, closed := s.end.write(s.inbox)
	wasFull := s.backlog >= window
	s.backlog, s.inbox = s.backlog-len(s.inbox)+len(rest), rest
	switch {
	case closed:
		s.abort(0)
		return
	case len(rest) == 0 && s.gotEnd:
		s.shutDown = true
		_ = unix.Shutdown(s.end.fd, unix.SHUT_WR) // it cannot fail for a connected socket
	}
	if wasFull && s.backlog < window {
		s.peer.serve(unix.EPOLLIN)
	}
}

// abort ends the connection, and sends the peer a reset after what is already on its way.
func (s *tcpSocket) abort(errno unix.Errno) {
	if peer := s.peer; s.state == established {
		s.out.Send(func() {
			if peer.gotEnd {
				peer.fail(0) // it reads the end, and a write finds the pipe broken
			} else {
				peer.fail(unix.ECONNRESET)
			}
		})
	}
	s.fail(errno)
}

// fail ends the connection at this end alone.
func (s *tcpSocket) fail(errno unix.Errno) {
	if s.state == unconnected || s.state == broken {
		return
	}
	s.state, s.err, s.inbox, s.stack.machine.stirred = broken, errno, nil, true
	if s.end != nil {
		s.end.close()
	}
}

func (s *tcpSocket) read(t *thread, f *file, x *transfer) outcome {
	if s.state == unconnected {
		return failure(unix.ENOTCONN)
	}
	if s.err != 0 && t.call.moved == 0 {
		if unread, _ := unix.IoctlGetInt(f.fd, unix.TIOCINQ); unread == 0 {
			return failure(s.takeErrorAt(f))
		}
	}
	out := t.readStream(f, x)
	if out == pass && x.name != 0 { // TCP names no sender, where a Unix socket would
		out = result(t.perform())
		store(t, x.nameSizeAt, uint32(0))
	}
	return out
}

func (s *tcpSocket) write(t *thread, f *file, x *transfer) outcome {
	switch {
	case s.state == unconnected && x.flags&unix.MSG_FASTOPEN != 0:
		return failure(unix.EOPNOTSUPP)
	case s.state == unconnected:
		return failure(unix.EPIPE)
	case s.state == connecting:
		return t.block(f, x, unix.POLLOUT)
	case s.err != 0 && t.call.moved == 0:
		return failure(s.takeErrorAt(f))
	}
	return t.writeStream(f, x)
}

// patience returns how long data may go unacknowledged, or 0 for the default.
func (s *tcpSocket) patience() time.Duration {
	return time.Duration(s.option(unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT)) * time.Millisecond
}

// keepAlive probes an idle connection, if the program has asked for that.
func (s *tcpSocket) keepAlive() {
	m := s.stack.machine
	if s.probing || s.state != established || s.option(unix.SOL_SOCKET, unix.SO_KEEPALIVE) == 0 || s.stack == s.peer.stack {
		return
	}
	seconds := func(name int) time.Duration {
		return time.Duration(max(1, s.option(unix.IPPROTO_TCP, name))) * time.Second
	}
	// It looks each second, since the program may change the settings at any time.
	var unanswered time.Duration
	var look func()
	look = func() {
		if s.probing = s.state == established && (s.end == nil || s.end.fd >= 0) && s.option(unix.SOL_SOCKET, unix.SO_KEEPALIVE) != 0; !s.probing {
			return
		}
		due := s.heard + seconds(unix.TCP_KEEPIDLE)
		if m.now < due {
			unanswered = 0
		} else if m.now >= due+unanswered*seconds(unix.TCP_KEEPINTVL) {
			switch open := s.out.IsOpen(); {
			case open && s.peer.state == broken:
				s.fail(unix.ECONNRESET)
			case open:
				s.heard = m.now
			case unanswered >= time.Duration(s.option(unix.IPPROTO_TCP, unix.TCP_KEEPCNT)):
				s.fail(unix.ETIMEDOUT)
			default:
				unanswered++
			}
		}
		m.At(m.now+time.Second, look)
	}
	look()
}

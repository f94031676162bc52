//go:build linux && amd64

package machine

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A UDP socket's datagrams wait in the supervisor. Its stand-in only shows whether there are any.

const (
	largestDatagram = 65507
	// udpQueueBytes is generous: computing takes no time here, so bursts are sharper than in life.
	udpQueueBytes = 8 << 20
	// datagramOverhead is about what the kernel charges a queue for each.
	datagramOverhead = 768
)

type udpSocket struct {
	endpoint
	flag        *flag
	queue       []datagram
	queuedBytes int
}

type datagram struct {
	from netip.AddrPort
	data []byte
}

func (s *udpSocket) isOpen() bool {
	return s.flag.end.fd >= 0 && pollNow([]unix.PollFd{{Fd: int32(s.flag.end.fd)}}) == 0
}

func (s *udpSocket) bindIfUnbound(f *file) unix.Errno {
	if s.local.Port() != 0 {
		return 0
	}
	return s.stack.bind(s, f, s.local)
}

func (s *udpSocket) connect(_ *thread, f *file, to netip.AddrPort) outcome {
	if !to.IsValid() {
		s.remote = to
		return result(0)
	}
	errno := s.bindIfUnbound(f)
	if errno != 0 {
		return failure(errno)
	}
	to, from, _, errno := s.route(to)
	if errno == 0 {
		s.local, s.remote = from, to
	}
	return failure(errno)
}

func (s *udpSocket) write(t *thread, f *file, x *transfer) outcome {
	to, errno := s.remote, s.takeError()
	if x.name != 0 && x.nameSize > 0 && errno == 0 {
		to, errno = t.loadAddress(x.name, x.nameSize)
	}
	switch {
	case errno != 0:
		s.updateFlag(f)
		return failure(errno)
	case !to.IsValid():
		return failure(unix.EDESTADDRREQ)
	case x.size() > largestDatagram:
		return failure(unix.EMSGSIZE)
	}
	if errno = s.bindIfUnbound(f); errno != 0 {
		return failure(errno)
	}
	to, from, there, errno := s.route(to)
	if errno != 0 {
		return failure(errno)
	}
	sent := datagram{from, x.gather(t, 0, largestDatagram)}
	for _, other := range s.stack.machine.standIns.stacks {
		if other == there || reachesMany(to.Addr()) {
			s.stack.machine.Network.Datagram(s.stack.name, other.name, func() { s.arrive(other, to, sent) })
		}
	}
	return t.movedOne(x, len(sent.data))
}

// arrive hands a datagram that s has sent to those who take it at a host.
func (s *udpSocket) arrive(there *stack, to netip.AddrPort, d datagram) {
	found := receivers(there, to, func(other *udpSocket) bool { return !other.remote.IsValid() || other.remote == d.from })
	switch {
	case reachesMany(to.Addr()):
	case len(found) > 0:
		found = found[int(d.from.Port())%len(found):][:1]
	case s.remote == to: // only a connected socket hears that the port is closed
		s.stack.machine.Network.Datagram(there.name, s.stack.name, func() {
			s.err = unix.ECONNREFUSED
			s.flag.raise()
		})
	}
	for _, receiver := range found {
		if receiver.queuedBytes < udpQueueBytes {
			receiver.queue, receiver.queuedBytes = append(receiver.queue, d), receiver.queuedBytes+len(d.data)+datagramOverhead
			receiver.flag.raise()
		}
	}
}

func (s *udpSocket) updateFlag(f *file) {
	if len(s.queue) == 0 {
		s.flag.lower(f)
	}
}

func (s *udpSocket) read(t *thread, f *file, x *transfer) outcome {
	if errno := s.takeError(); errno != 0 {
		s.updateFlag(f)
		return failure(errno)
	}
	if x.flags&unix.MSG_ERRQUEUE != 0 {
		return failure(unix.EAGAIN)
	}
	if len(s.queue) == 0 {
		if s.flag.lower(f); f.ready(unix.POLLIN) {
			return result(0) // it has been shut down
		}
		return t.block(f, x, unix.POLLIN)
	}
	d := s.queue[0]
	if x.flags&unix.MSG_PEEK == 0 {
		s.queue, s.queuedBytes = s.queue[1:], s.queuedBytes-len(d.data)-datagramOverhead
		s.updateFlag(f)
	}
	size := x.scatter(t, 0, d.data)
	t.storeAddress(x.name, x.nameSizeAt, &s.endpoint, d.from)
	if x.header != 0 {
		var flags int32
		if size < len(d.data) {
			flags = unix.MSG_TRUNC
		}
		store(t, x.header+uint64(unsafe.Offsetof(messageHeader{}.controlSize)), uint64(0))
		store(t, x.header+uint64(unsafe.Offsetof(messageHeader{}.flags)), flags)
	}
	if x.flags&unix.MSG_TRUNC != 0 {
		size = len(d.data)
	}
	return t.movedOne(x, size)
}

//go:build linux && amd64

package machine

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// Sockets. Those of TCP and UDP are stand-ins (tcp.go, udp.go). Unix and netlink sockets are real.

// A socket is a stand-in for a TCP or UDP socket.
type socket interface {
	standIn
	write(*thread, *file, *transfer) outcome
	connect(t *thread, f *file, to netip.AddrPort) outcome
	base() *endpoint
	// isOpen reports whether a socket that has been bound is still there.
	isOpen() bool
}

// An endpoint is what both kinds of socket have. Its IPv4 addresses are never in IPv6's form.
type endpoint struct {
	stack         *stack
	v6, datagrams bool
	local, remote netip.AddrPort
	listening     bool
	options       map[option]int32
	// err is reported once, by the next call that can.
	err unix.Errno
}

func (e *endpoint) base() *endpoint { return e }

func (e *endpoint) takeError() unix.Errno {
	err := e.err
	e.err = 0
	return err
}

func (t *thread) socket() outcome {
	family, kind, protocol := t.intArg(0), t.intArg(1)&^(unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC), t.intArg(2)
	if family == unix.AF_UNIX || family == unix.AF_NETLINK {
		return pass
	}
	e := endpoint{stack: t.host().stack, v6: family == unix.AF_INET6, options: map[option]int32{}}
	e.local = netip.AddrPortFrom(e.anywhere(), 0)
	switch {
	case family != unix.AF_INET && family != unix.AF_INET6:
	case kind == unix.SOCK_STREAM && (protocol == 0 || protocol == unix.IPPROTO_TCP):
		return t.makeStandIn(t.arg(1), &tcpSocket{endpoint: e}, func(*file) {})
	case kind == unix.SOCK_DGRAM && (protocol == 0 || protocol == unix.IPPROTO_UDP):
		e.datagrams = true
		s := &udpSocket{endpoint: e}
		return t.makeStandIn(t.arg(1), s, func(f *file) { s.flag = t.machine().newFlag(f, func() { s.queue = nil }) })
	case protocol == unix.IPPROTO_MPTCP: // Go tries it first
		return failure(unix.EPROTONOSUPPORT)
	}
	t.process.refused, t.process.refusedAt = fmt.Sprintf("socket(%d, %d, %d)", family, kind, protocol), t.process.calls
	return failure(unix.EPROTONOSUPPORT)
}

func (e *endpoint) anywhere() netip.Addr {
	if e.v6 {
		return netip.IPv6Unspecified()
	}
	return netip.IPv4Unspecified()
}

// loadAddress returns the zero address for the family AF_UNSPEC.
func (t *thread) loadAddress(address uint64, size uint32) (netip.AddrPort, unix.Errno) {
	var raw [unix.SizeofSockaddrInet6]byte
	t.readMemory(address, raw[:min(size, uint32(len(raw)))])
	port := binary.BigEndian.Uint16(raw[2:])
	switch family := binary.LittleEndian.Uint16(raw[:]); {
	case family == unix.AF_UNSPEC && size >= 2:
		return netip.AddrPort{}, 0
	case size < unix.SizeofSockaddrInet4:
		return netip.AddrPort{}, unix.EINVAL
	case family == unix.AF_INET:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:])), port), 0
	case family == unix.AF_INET6:
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:])).Unmap(), port), 0
	}
	return netip.AddrPort{}, unix.EAFNOSUPPORT
}

// storeAddress fills in a struct sockaddr and its size, unless the thread has declined them.
func (t *thread) storeAddress(address, sizeAt uint64, e *endpoint, value netip.AddrPort) {
	if address == 0 {
		return
	}
	family, ip := byte(unix.AF_INET), slices.Concat(value.Addr().AsSlice(), make([]byte, 8))
	if as16 := value.Addr().As16(); e.v6 {
		family, ip = unix.AF_INET6, slices.Concat(make([]byte, 4), as16[:], make([]byte, 4))
	}
	raw := append(binary.BigEndian.AppendUint16([]byte{family, 0}, value.Port()), ip...)
	t.writeMemory(address, raw[:min(uint32(len(raw)), load[uint32](t, sizeAt))])
	store(t, sizeAt, uint32(len(raw)))
}

func (t *thread) bind() outcome {
	f, s := standInAt[socket](t, 0)
	if s == nil {
		return pass
	}
	address, errno := t.loadAddress(t.arg(1), uint32(t.arg(2)))
	if errno == 0 && (!address.IsValid() || s.base().local.Port() != 0) {
		errno = unix.EINVAL
	}
	if errno == 0 {
		errno = s.base().stack.bind(s, f, address)
	}
	return failure(errno)
}

func (t *thread) connect() outcome {
	f, s := standInAt[socket](t, 0)
	switch {
	case f == nil:
		return pass
	case s == nil && f.waits(nil): // a Unix socket waits while its listener's queue is full
		var tried int64
		f.withoutBlocking(func() { tried = t.perform() })
		if tried == -int64(unix.EAGAIN) {
			return t.retry(tried, true)
		}
		return result(tried)
	case s == nil:
		return pass
	}
	address, errno := t.loadAddress(t.arg(1), uint32(t.arg(2)))
	if errno != 0 {
		return failure(errno)
	}
	return s.connect(t, f, address)
}

func (t *thread) listen() outcome {
	switch f, s := standInAt[socket](t, 0); s := s.(type) {
	case *tcpSocket:
		return s.listen(f)
	case *udpSocket:
		return failure(unix.EOPNOTSUPP)
	}
	return pass
}

func (t *thread) accept() outcome {
	f, s := standInAt[*tcpSocket](t, 0)
	switch {
	case f == nil:
		return pass
	case s != nil && !s.listening:
		return failure(unix.EINVAL)
	case f.kind() == unix.S_IFSOCK && !f.ready(unix.POLLIN):
		return t.block(f, nil, unix.POLLIN)
	case s == nil:
		return pass
	}
	return s.accept(t)
}

func (t *thread) getsockname() outcome {
	_, s := standInAt[socket](t, 0)
	if s == nil {
		return pass
	}
	t.storeAddress(t.arg(1), t.arg(2), s.base(), s.base().local)
	return result(0)
}

func (t *thread) getpeername() outcome {
	_, s := standInAt[socket](t, 0)
	if s == nil {
		return pass
	}
	if tcp, is := s.(*tcpSocket); !s.base().remote.IsValid() || is && tcp.state != established {
		return failure(unix.ENOTCONN)
	}
	t.storeAddress(t.arg(1), t.arg(2), s.base(), s.base().remote)
	return result(0)
}

//go:build linux && amd64

package machine

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// Linux's usual range for the ports that it chooses itself.
const (
	firstFreePort = 32768
	lastFreePort  = 60999
)

// Subnet holds the addresses of all hosts, as on the local backend.
func Subnet() netip.Prefix { return netip.PrefixFrom(Address(-1), 16) }

// Address returns the address of the host that is made after so many others.
func Address(earlier int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 77, byte((earlier + 1) >> 8), byte(earlier + 1)})
}

// A stack is one host's address and ports.
type stack struct {
	machine *Machine
	// name is the host's, by which faults know its links.
	name    string
	address netip.Addr
	// bound holds, by port, the sockets that have asked for it. Some may have been closed since.
	bound    map[uint16][]socket
	lastPort uint16
}

func newStack(m *Machine, name string, address netip.Addr) *stack {
	s := &stack{machine: m, name: name, address: address, bound: map[uint16][]socket{}, lastPort: lastFreePort}
	m.standIns.stacks = append(m.standIns.stacks, s)
	return s
}

func (s *stack) owns(address netip.Addr) bool { return address == s.address || address.IsLoopback() }

func (s *stack) at(port uint16) []socket {
	open := slices.DeleteFunc(s.bound[port], func(other socket) bool { return !other.isOpen() })
	if s.bound[port] = open; len(open) == 0 {
		delete(s.bound, port)
	}
	return open
}

func (s *stack) freePort() uint16 {
	for range lastFreePort - firstFreePort {
		if s.lastPort++; s.lastPort > lastFreePort {
			s.lastPort = firstFreePort
		}
		if len(s.at(s.lastPort)) == 0 {
			break
		}
	}
	return s.lastPort
}

// hears reports whether what is sent to an address reaches an endpoint with the right port.
func (e *endpoint) hears(address netip.Addr) bool {
	switch own := e.local.Addr(); {
	case !own.IsUnspecified():
		return own == address
	case own.Is4():
		return address.Is4()
	}
	return address.Is6() || e.options[option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY}] == 0
}

func (e *endpoint) clashes(other *endpoint) bool {
	both := func(name int) bool {
		return e.options[option{unix.SOL_SOCKET, name}] != 0 && other.options[option{unix.SOL_SOCKET, name}] != 0
	}
	return e.datagrams == other.datagrams && (e.hears(other.local.Addr()) || other.hears(e.local.Addr())) &&
		!both(unix.SO_REUSEPORT) && (!both(unix.SO_REUSEADDR) || other.listening)
}

func (s *stack) isTaken(e *endpoint) bool {
	return slices.ContainsFunc(s.at(e.local.Port()), func(other socket) bool { return other.base() != e && e.clashes(other.base()) })
}

func (s *stack) bind(sock socket, f *file, address netip.AddrPort) unix.Errno {
	e, ip := sock.base(), address.Addr()
	if !s.owns(ip) && !ip.IsUnspecified() && (!e.datagrams || !reachesMany(ip)) {
		return unix.EADDRNOTAVAIL
	}
	if address.Port() == 0 {
		address = netip.AddrPortFrom(ip, s.freePort())
	}
	unbound := e.local
	if e.local = address; s.isTaken(e) {
		e.local = unbound
		return unix.EADDRINUSE
	}
	if tcp, is := sock.(*tcpSocket); is {
		names := &s.machine.standIns
		names.named++
		if tcp.name = names.named; unix.Bind(f.fd, names.name(tcp.name)) != nil {
			return unix.EINVAL
		}
	}
	s.bound[address.Port()] = append(s.bound[address.Port()], sock)
	return 0
}

func reachesMany(address netip.Addr) bool {
	return address.IsMulticast() || address == netip.AddrFrom4([4]byte{255, 255, 255, 255}) || address == Address(1<<16-2)
}

// route returns the address that traffic to a destination really goes to, the one that
// it comes from, and the stack that gets it. That is nil if nobody on the network has the address.
func (e *endpoint) route(to netip.AddrPort) (_, from netip.AddrPort, there *stack, errno unix.Errno) {
	s, ip, source := e.stack, to.Addr(), e.local.Addr()
	switch {
	case ip.IsUnspecified() && ip.Is4():
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case ip.IsUnspecified():
		ip = netip.IPv6Loopback()
	case s.owns(ip):
	case source.IsLoopback(), !Subnet().Contains(ip) && (!e.datagrams || !ip.Is4() || !reachesMany(ip)):
		return to, from, nil, unix.ENETUNREACH
	}
	switch {
	case !source.IsUnspecified() && !reachesMany(source):
	case ip.Is6():
		source = ip
	case ip.IsLoopback():
		source = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	default:
		source = s.address
	}
	if there = s; !s.owns(ip) {
		there = nil
		if i := slices.IndexFunc(s.machine.standIns.stacks, func(other *stack) bool { return other.address == ip }); i >= 0 {
			there = s.machine.standIns.stacks[i]
		}
	}
	return netip.AddrPortFrom(ip, to.Port()), netip.AddrPortFrom(source, e.local.Port()), there, 0
}

// receivers returns the sockets that take what is sent to an address. One bound to just that address goes before one bound to all.
func receivers[T socket](s *stack, to netip.AddrPort, takes func(T) bool) (found []T) {
	for _, exact := range []bool{true, false} {
		for _, other := range s.at(to.Port()) {
			if candidate, is := other.(T); is && other.base().hears(to.Addr()) && other.base().local.Addr().IsUnspecified() != exact && takes(candidate) {
				found = append(found, candidate)
			}
		}
		if len(found) > 0 && !reachesMany(to.Addr()) {
			break
		}
	}
	return found
}

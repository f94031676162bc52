//go:build linux && amd64

package machine

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// The options of TCP and UDP sockets. Most are only remembered.

type option struct{ level, name int }

func (o option) isTimeout() bool {
	return o.level == unix.SOL_SOCKET && (o.name == unix.SO_RCVTIMEO || o.name == unix.SO_SNDTIMEO)
}

// option returns what the program has set, or else Linux's default.
func (e *endpoint) option(level, name int) int32 {
	if value, given := e.options[option{level, name}]; given {
		return value
	}
	either := func(condition bool, yes, no int32) int32 {
		if condition {
			return yes
		}
		return no
	}
	switch (option{level, name}) {
	case option{unix.SOL_SOCKET, unix.SO_TYPE}:
		return either(e.datagrams, unix.SOCK_DGRAM, unix.SOCK_STREAM)
	case option{unix.SOL_SOCKET, unix.SO_PROTOCOL}:
		return either(e.datagrams, unix.IPPROTO_UDP, unix.IPPROTO_TCP)
	case option{unix.SOL_SOCKET, unix.SO_DOMAIN}:
		return either(e.v6, unix.AF_INET6, unix.AF_INET)
	case option{unix.SOL_SOCKET, unix.SO_ACCEPTCONN}:
		return either(e.listening, 1, 0)
	case option{unix.SOL_SOCKET, unix.SO_SNDBUF}, option{unix.SOL_SOCKET, unix.SO_RCVBUF}:
		return 212992
	case option{unix.IPPROTO_IP, unix.IP_TTL}:
		return 64
	case option{unix.IPPROTO_IP, unix.IP_MTU}:
		return 1500
	case option{unix.IPPROTO_TCP, unix.TCP_MAXSEG}:
		return 1448
	case option{unix.IPPROTO_TCP, unix.TCP_KEEPIDLE}:
		return 7200
	case option{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL}:
		return 75
	case option{unix.IPPROTO_TCP, unix.TCP_KEEPCNT}:
		return 9
	}
	return 0
}

func (t *thread) setsockopt() outcome {
	_, s := standInAt[socket](t, 0)
	o := option{t.intArg(1), t.intArg(2)}
	switch {
	case s == nil || o.isTimeout():
		return pass
	case o.level == unix.IPPROTO_UDP, o == option{unix.IPPROTO_TCP, unix.TCP_ULP}, o == option{unix.SOL_SOCKET, unix.SO_ZEROCOPY}:
		return failure(unix.ENOPROTOOPT) // these would change what a send means
	}
	var value int32
	t.readMemory(t.arg(3), bytesOf(&value)[:min(4, uint32(t.arg(4)))])
	s.base().options[o] = value
	if tcp, is := s.(*tcpSocket); is {
		tcp.keepAlive()
	}
	return result(0)
}

func (t *thread) getsockopt() outcome {
	f, s := standInAt[socket](t, 0)
	o := option{t.intArg(1), t.intArg(2)}
	if s == nil || o.isTimeout() {
		return pass
	}
	tcp, isTCP := s.(*tcpSocket)
	value := bytesOf(new(s.base().option(o.level, o.name)))
	switch {
	case o == option{unix.SOL_SOCKET, unix.SO_ERROR} && isTCP:
		value = bytesOf(new(int32(tcp.takeErrorAt(f))))
	case o == option{unix.SOL_SOCKET, unix.SO_ERROR}:
		value = bytesOf(new(int32(s.base().takeError())))
	case o == option{unix.SOL_SOCKET, unix.SO_LINGER}:
		value = append(value, 0, 0, 0, 0)
	case o == option{unix.IPPROTO_IP, unix.IP_OPTIONS}:
		value = nil
	case o == option{unix.IPPROTO_TCP, unix.TCP_INFO} && isTCP:
		state := [...]uint8{unconnected: unix.BPF_TCP_CLOSE, connecting: unix.BPF_TCP_SYN_SENT, established: unix.BPF_TCP_ESTABLISHED, broken: unix.BPF_TCP_CLOSE}
		value = bytesOf(&unix.TCPInfo{State: state[tcp.state], Rtt: 1000, Snd_mss: 1448, Snd_cwnd: 10})
	case o.level == unix.IPPROTO_UDP:
		return failure(unix.ENOPROTOOPT)
	}
	value = value[:min(uint32(len(value)), load[uint32](t, t.arg(4)))]
	t.writeMemory(t.arg(3), value)
	store(t, t.arg(4), uint32(len(value)))
	return result(0)
}

// stoppedIoctls are those that a Unix socket would answer wrongly.
var stoppedIoctls = []uint32{unix.TIOCINQ, unix.SIOCGIFADDR, unix.SIOCGIFNETMASK, unix.SIOCGIFBRDADDR}

func (t *thread) ioctl() outcome {
	_, s := standInAt[socket](t, 0)
	request := uint32(t.arg(1))
	if udp, is := s.(*udpSocket); is && request == unix.TIOCINQ {
		var size int32
		if len(udp.queue) > 0 {
			size = int32(len(udp.queue[0].data))
		}
		store(t, t.arg(2), size)
		return result(0)
	}
	if s == nil || request == unix.TIOCINQ {
		return pass
	}
	own, all := netip.PrefixFrom(s.base().stack.address, Subnet().Bits()), Address(1<<16-2)
	if t.text(t.arg(2)) == "lo" {
		own, all = netip.MustParsePrefix("127.0.0.1/8"), netip.IPv4Unspecified()
	}
	answer := map[uint32][]byte{
		unix.SIOCGIFADDR: own.Addr().AsSlice(), unix.SIOCGIFNETMASK: net.CIDRMask(own.Bits(), 32), unix.SIOCGIFBRDADDR: all.AsSlice(),
	}[request]
	store(t, t.arg(2)+unix.IFNAMSIZ, unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(answer)})
	return result(0)
}

package roaming

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/agent"
)

// handshakePatience is how long a far end waits for a program that may have given up.
const handshakePatience = 10 * time.Second

// A flow is one connection of the program's.
type flow struct {
	fromPort uint16
	to       netip.AddrPort
}

type gateway struct {
	queue *nfqueue.Nfqueue
	dial  func(netip.AddrPort) (net.Conn, error)

	mu sync.Mutex
	// dialling holds the flows whose SYN is held.
	dialling map[flow]bool
	doors    map[netip.AddrPort]*door
}

// A door listens on a node's address, but only while a connection is on its way in.
// At all other times the kernel refuses connections there.
type door struct {
	listener net.Listener
	// expected holds the far ends, by the program's port.
	expected map[uint16]net.Conn
}

func startGateway(dial func(netip.AddrPort) (net.Conn, error)) error {
	const headerBytes, heldPackets = 128, 1024
	queue, err := nfqueue.Open(&nfqueue.Config{NfQueue: synQueue, MaxQueueLen: heldPackets, MaxPacketLen: headerBytes, Copymode: nfqueue.NfQnlCopyPacket})
	if err != nil {
		return err
	}
	g := &gateway{queue: queue, dial: dial, dialling: map[flow]bool{}, doors: map[netip.AddrPort]*door{}}
	return queue.RegisterWithErrorFunc(context.Background(), func(packet nfqueue.Attribute) int {
		if packet.PacketID != nil && packet.Payload != nil {
			if f, ok := flowOf(*packet.Payload); ok && !f.to.Addr().IsLoopback() {
				go g.connect(*packet.PacketID, f)
			} else {
				g.rule(*packet.PacketID, nfqueue.NfAccept)
			}
		}
		return 0
	}, func(error) int { return 0 })
}

// flowOf reads the headers of a TCP packet.
func flowOf(packet []byte) (f flow, ok bool) {
	const shortest = 40 // an IPv6 header, or one of IPv4 and one of TCP
	if len(packet) < shortest {
		return f, false
	}
	destination, ports := packet[24:40], 40
	if packet[0]>>4 == 4 {
		destination, ports = packet[16:20], int(packet[0]&0xf)*4
	}
	if len(packet) < ports+4 {
		return f, false
	}
	address, _ := netip.AddrFromSlice(destination)
	return flow{binary.BigEndian.Uint16(packet[ports:]), netip.AddrPortFrom(address, binary.BigEndian.Uint16(packet[ports+2:]))}, true
}

func (g *gateway) rule(packet uint32, verdict int) {
	_ = g.queue.SetVerdict(packet, verdict) // the kernel sends the SYN again
}

func (g *gateway) connect(syn uint32, f flow) {
	g.mu.Lock()
	repeated := g.dialling[f]
	g.dialling[f] = true
	g.mu.Unlock()
	if repeated {
		g.rule(syn, nfqueue.NfDrop)
		return
	}
	far, err := g.dial(f.to)
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.dialling, f)
	if err == nil && g.expect(f, far) != nil {
		far.Close()
	}
	g.rule(syn, nfqueue.NfAccept)
}

// expect opens the flow's door. The caller holds the lock.
func (g *gateway) expect(f flow, far net.Conn) error {
	d := g.doors[f.to]
	if d == nil {
		listener, err := listen(f.to)
		if err != nil {
			return err
		}
		d = &door{listener, map[uint16]net.Conn{}}
		g.doors[f.to] = d
		go g.admit(f.to, listener)
	}
	if d.expected[f.fromPort] != nil {
		return errors.New("the flow has a far end already")
	}
	d.expected[f.fromPort] = far
	time.AfterFunc(handshakePatience, func() {
		if g.claim(f, far) != nil {
			far.Close()
		}
	})
	return nil
}

func listen(address netip.AddrPort) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		// On IPv6 a local route is not enough to bind to an address.
		return socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1) })
	}}
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), "tcp", address.String())
}

// claim takes a flow's far end, and shuts the door after the last. If only is given,
// it takes no other, since the program may have used the port again.
func (g *gateway) claim(f flow, only net.Conn) net.Conn {
	g.mu.Lock()
	defer g.mu.Unlock()
	d := g.doors[f.to]
	if d == nil || only != nil && d.expected[f.fromPort] != only {
		return nil
	}
	far := d.expected[f.fromPort]
	if delete(d.expected, f.fromPort); len(d.expected) == 0 {
		d.listener.Close()
		delete(g.doors, f.to)
	}
	return far
}

func (g *gateway) admit(address netip.AddrPort, listener net.Listener) {
	for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
		if far := g.claim(flow{near.RemoteAddr().(*net.TCPAddr).AddrPort().Port(), address}, nil); far != nil {
			go agent.Splice(near, far)
		} else {
			near.Close() // it was refused while the door stood open for another
		}
	}
}

package conformance

import (
	"bufio"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/rpc"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// The test binary is also the program that runs on each node: a probe, which sends
// packets when told to and reports those that it gets.
const (
	probeCommand = "probe"
	controlAddr  = "127.0.0.1:7000"
	dataPort     = 7001
)

// A Way is how a packet travels.
type Way string

const (
	datagram Way = "UDP"
	oldConn  Way = "open TCP connection"
	newConn  Way = "new TCP connection"
)

// Burst asks for numbered packets to each peer.
type Burst struct {
	Tag   int
	Way   Way
	To    []netip.Addr
	Count int
	Gap   time.Duration
}

// Arrival is a packet that came.
type Arrival struct {
	From   netip.Addr
	Number int
	Took   time.Duration
}

// Status is what a probe knows of itself.
type Status struct {
	// Ticks grows by one in every 10 ms in which it runs.
	Ticks int64
	// Skew is how far its wall clock is from the kernel's.
	Skew time.Duration
	// Lives counts its starts, in its data folder.
	Lives int
}

// Probe is the service on controlAddr.
type Probe struct {
	udp   *net.UDPConn
	ticks atomic.Int64
	lives int

	mu       sync.Mutex
	conns    map[netip.Addr]net.Conn
	arrivals map[int][]Arrival
}

// kernelClock goes round the vDSO, so that no clock fault touches it. All hosts share the kernel.
func kernelClock(id int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(id, &now)
	return time.Duration(now.Nano())
}

func serveProbe(dataDir string) error {
	p := &Probe{conns: map[netip.Addr]net.Conn{}, arrivals: map[int][]Arrival{}}
	marks, _ := os.ReadFile(dataDir + "/lives")
	p.lives = len(marks) + 1
	err := os.WriteFile(dataDir+"/lives", append(marks, '.'), 0o600)
	if err != nil {
		return err
	}
	if p.udp, err = net.ListenUDP("udp4", &net.UDPAddr{Port: dataPort}); err != nil {
		return err
	}
	_ = p.udp.SetReadBuffer(4 << 20)
	data, err := net.Listen("tcp4", fmt.Sprint(":", dataPort))
	if err != nil {
		return err
	}
	control, err := net.Listen("tcp", controlAddr)
	if err != nil {
		return err
	}
	go p.readDatagrams()
	go p.readStreams(data)
	go func() {
		for range time.Tick(10 * time.Millisecond) {
			p.ticks.Add(1)
		}
	}()
	err = rpc.Register(p)
	rpc.Accept(control)
	return err
}

func (p *Probe) readDatagrams() {
	for packet := make([]byte, 2000); ; {
		if n, from, err := p.udp.ReadFromUDPAddrPort(packet); err == nil {
			p.note(from.Addr(), string(packet[:n]))
		}
	}
}

func (p *Probe) readStreams(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func() {
			defer conn.Close()
			for lines := bufio.NewScanner(conn); lines.Scan(); {
				p.note(conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr(), lines.Text())
			}
		}()
	}
}

func (p *Probe) note(from netip.Addr, packet string) {
	var tag, number int
	var sent time.Duration
	if _, err := fmt.Sscan(packet, &tag, &number, &sent); err == nil {
		took := kernelClock(unix.CLOCK_MONOTONIC) - sent
		p.mu.Lock()
		defer p.mu.Unlock()
		p.arrivals[tag] = append(p.arrivals[tag], Arrival{from.Unmap(), number, took})
	}
}

func dialPeer(peer netip.Addr) (net.Conn, error) {
	return net.DialTimeout("tcp", netip.AddrPortFrom(peer, dataPort).String(), patience)
}

// Connect opens the connections that oldConn uses, afresh.
func (p *Probe) Connect(peers []netip.Addr, _ *bool) error {
	for _, peer := range peers {
		conn, err := dialPeer(peer)
		if err != nil {
			return err
		}
		p.mu.Lock()
		if old := p.conns[peer]; old != nil {
			old.Close()
		}
		p.conns[peer] = conn
		p.mu.Unlock()
	}
	return nil
}

// Send fails if the sender learns of a fault, which on a real network it would not.
func (p *Probe) Send(b Burst, _ *bool) (err error) {
	p.mu.Lock()
	conns := maps.Clone(p.conns)
	p.mu.Unlock()
	for number := range b.Count {
		for _, peer := range b.To {
			packet := fmt.Appendln(nil, b.Tag, number, int64(kernelClock(unix.CLOCK_MONOTONIC)))
			switch b.Way {
			case datagram:
				_, err = p.udp.WriteToUDPAddrPort(packet, netip.AddrPortFrom(peer, dataPort))
			case oldConn:
				_, err = conns[peer].Write(packet)
			case newConn:
				go func() {
					if conn, err := dialPeer(peer); err == nil {
						_, _ = conn.Write(packet)
						conn.Close()
					}
				}()
			}
			if err != nil {
				return err
			}
		}
		time.Sleep(b.Gap)
	}
	return nil
}

// Flood sends a stream and datagrams to each peer for the rest of the probe's life.
func (p *Probe) Flood(peers []netip.Addr, _ *bool) error {
	for _, peer := range peers {
		conn, err := dialPeer(peer)
		if err != nil {
			return err
		}
		go func() {
			for block := slices.Repeat([]byte("\n"), 1000); ; time.Sleep(time.Millisecond) {
				_, _ = p.udp.WriteToUDPAddrPort(block, netip.AddrPortFrom(peer, dataPort))
			}
		}()
		go func() {
			for block := slices.Repeat([]byte("\n"), 1<<16); ; time.Sleep(10 * time.Millisecond) {
				_, _ = conn.Write(block)
			}
		}()
	}
	return nil
}

// Arrivals returns what has come under a tag, in order.
func (p *Probe) Arrivals(tag int, arrivals *[]Arrival) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	*arrivals = slices.Clone(p.arrivals[tag])
	return nil
}

// Status answers as its type says.
func (p *Probe) Status(_ bool, status *Status) error {
	*status = Status{Ticks: p.ticks.Load(), Lives: p.lives}
	// A reading between two of the kernel's that lie close together was not interrupted.
	for gap := time.Hour; gap > time.Millisecond; {
		before, own, after := kernelClock(unix.CLOCK_REALTIME), time.Now(), kernelClock(unix.CLOCK_REALTIME)
		status.Skew, gap = time.Duration(own.UnixNano())-before, after-before
	}
	return nil
}

package network

import (
	"encoding/binary"
	"flag"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

var forced = flag.String("mechanism", "", "hold packets by netem or by nfqueue, and not by the best that works")

const (
	sparePort = 22
	// patience bounds a wait for what must happen. Only a failing test waits that long.
	patience = 30 * time.Second
)

func TestMain(m *testing.M) { testnet.Main(m) }

type host struct {
	*testnet.Host
	*Shaper
	t testing.TB
}

func hosts(t testing.TB, network *testnet.Network) []host {
	var all []host
	for _, h := range network.Hosts {
		shaper, err := Open(Config{Tag: t.Name(), Self: h.Addr, SparePorts: []uint16{sparePort}, Mechanism: Mechanism(*forced), Namespace: int(h.Namespace)})
		check(t, err)
		t.Cleanup(func() { check(t, shaper.Close()) })
		all = append(all, host{h, shaper, t})
	}
	// A first exchange settles address resolution, which may drop or hold packets.
	for i, a := range all {
		for _, b := range all[:i] {
			connect(a, b, 0)
		}
	}
	return all
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// receives sets the link from a peer, and heals all others.
func (h host) receives(peer host, link nemesis.Link) {
	h.t.Helper()
	check(h.t, h.Set(State{peer.Addr: link}))
}

func (h host) udp() (conn *net.UDPConn) {
	check(h.t, h.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", &net.UDPAddr{IP: h.Addr.AsSlice()})
		return err
	}))
	h.t.Cleanup(func() { conn.Close() })
	_ = conn.SetReadBuffer(socketBuffer)
	return conn
}

func connect(from, to host, port uint16) (client, server net.Conn) {
	var listener net.Listener
	check(to.t, to.Do(func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(to.Addr, port).String())
		return err
	}))
	defer listener.Close()
	check(to.t, from.Do(func() (err error) {
		client, err = net.DialTimeout("tcp", listener.Addr().String(), patience)
		return err
	}))
	server, err := listener.Accept()
	check(to.t, err)
	to.t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}

func arrives(conn net.Conn, within time.Duration) bool {
	_ = conn.SetReadDeadline(time.Now().Add(within))
	_, err := conn.Read(make([]byte, 1))
	return err == nil
}

type arrival struct {
	number int
	took   time.Duration
}

type traffic []arrival

// send sends numbered datagrams a gap apart, and returns those that arrive, in that order.
func send(from, to host, count, size int, gap time.Duration) traffic {
	in, out := to.udp(), from.udp()
	defer in.Close()
	defer out.Close()
	return sendVia(to.t, out, in.LocalAddr(), in, count, size, gap)
}

// sendVia is send, to an address that leads to the socket in.
func sendVia(t testing.TB, out *net.UDPConn, via net.Addr, in *net.UDPConn, count, size int, gap time.Duration) traffic {
	start := time.Now()
	done := make(chan struct{})
	go func() {
		defer close(done)
		packet := make([]byte, max(size, 16))
		for number := range count {
			binary.BigEndian.PutUint64(packet, uint64(number))
			binary.BigEndian.PutUint64(packet[8:], uint64(time.Since(start)))
			if _, err := out.WriteTo(packet, via); err != nil {
				t.Errorf("the sender learnt of a fault: %v", err)
			}
			time.Sleep(gap)
		}
	}()
	var got traffic
	packet := make([]byte, 1<<16)
	// Two silences after the last was sent, so that one stall of the machine loses nothing.
	for silences := 0; silences < 2; {
		_ = in.SetReadDeadline(time.Now().Add(400 * time.Millisecond))
		length, source, err := in.ReadFrom(packet)
		if err == nil {
			if length != max(size, 16) || via == in.LocalAddr() && source.String() != out.LocalAddr().String() {
				t.Errorf("got %d bytes from %v", length, source)
			}
			got = append(got, arrival{int(binary.BigEndian.Uint64(packet)), time.Since(start) - time.Duration(binary.BigEndian.Uint64(packet[8:]))})
			silences = 0
			continue
		}
		select {
		case <-done:
			silences++
		default:
		}
	}
	return got
}

func (got traffic) quantile(q float64) time.Duration {
	if len(got) == 0 {
		return -1
	}
	sorted := slices.SortedFunc(slices.Values(got), func(a, b arrival) int { return int(a.took - b.took) })
	return sorted[int(q*float64(len(got)-1))].took
}

// overtaken counts the datagrams that arrived after a later one.
func (got traffic) overtaken() (count int) {
	newest := 0
	for _, a := range got {
		if a.number < newest {
			count++
		}
		newest = max(newest, a.number)
	}
	return count
}

// pour writes to a connection until it closes.
func pour(conn io.Writer) {
	for block := make([]byte, 1<<20); ; {
		if _, err := conn.Write(block); err != nil {
			return
		}
	}
}

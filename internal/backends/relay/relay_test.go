package relay

import (
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/wire"
)

var loopback = netip.MustParseAddr("127.0.0.1")

type end struct {
	*Relay
	peer  Peer
	inbox chan string
}

func openEnd(t *testing.T, token uint64, id uint32, stream bool) end {
	t.Helper()
	e, began := end{inbox: make(chan string, 10_000)}, time.Now()
	var err error
	e.Relay, err = Open(Config{
		Token: token, ID: id, Address: loopback, Stream: stream, Now: func() time.Duration { return time.Since(began) },
		Deliver: func(line []byte, _ time.Duration) { e.inbox <- string(line) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	e.peer = Peer{Name: "n" + strconv.Itoa(int(id)), ID: id, Address: netip.AddrPortFrom(loopback, e.Port())}
	return e
}

func (e end) receives(t *testing.T, want string) {
	t.Helper()
	select {
	case got := <-e.inbox:
		if got != want {
			t.Fatalf("%s got %.20q (%d bytes), want %.20q (%d)", e.peer.Name, got, len(got), want, len(want))
		}
	case <-time.After(time.Minute):
		t.Fatalf("%s never got %.20q", e.peer.Name, want)
	}
}

func eachTransport(t *testing.T, test func(t *testing.T, stream bool)) {
	t.Run("datagrams", func(t *testing.T) { test(t, false) })
	t.Run("streams", func(t *testing.T) { test(t, true) })
}

func TestMessagesOfEverySizeArriveInOrder(t *testing.T) {
	eachTransport(t, func(t *testing.T, stream bool) {
		a, b, c := openEnd(t, 1, 1, stream), openEnd(t, 1, 2, stream), openEnd(t, 1, 3, stream)
		a.SetPeers([]Peer{b.peer, c.peer})
		var lines []string
		for _, size := range []int{1, pieceBytes + 1, 2, 3 * pieceBytes, pieceBytes, 3} {
			lines = append(lines, strings.Repeat("0123456", size)[:size])
			if count, known := a.Send(wire.Everyone, []byte(lines[len(lines)-1])); count != 2 || !known {
				t.Fatalf("it went to %d", count)
			}
		}
		for _, line := range lines {
			b.receives(t, line)
			c.receives(t, line)
		}
		if _, known := a.Send("n4", []byte("x")); known {
			t.Error("n4 is known")
		}
	})
}

func TestAnotherRunAndAnEarlierTenantAreKeptOut(t *testing.T) {
	eachTransport(t, func(t *testing.T, stream bool) {
		a, b, stranger := openEnd(t, 1, 1, stream), openEnd(t, 1, 2, stream), openEnd(t, 2, 1, stream)
		stranger.SetPeers([]Peer{b.peer})
		stranger.Send("n2", []byte("from another run"))
		a.SetPeers([]Peer{b.peer, {Name: "gone", ID: 9, Address: b.peer.Address}})
		a.Send("gone", []byte("for the node that had this address"))
		a.Flush(100 * time.Millisecond)
		a.Send("n2", []byte("ours"))
		b.receives(t, "ours")
	})
}

func TestStreamDeliversExactlyOnceAcrossBrokenConnections(t *testing.T) {
	a, b := openEnd(t, 1, 1, true), openEnd(t, 1, 2, true)
	a.SetPeers([]Peer{b.peer})
	link := a.links["n2"].link.(*streamLink)
	const messages = 2000
	for i := range messages {
		if a.Send("n2", []byte(strconv.Itoa(i))); i%100 == 50 {
			time.Sleep(time.Millisecond)
			if link.mu.Lock(); link.conn != nil {
				link.conn.Close()
			}
			link.mu.Unlock()
		}
	}
	for i := range messages {
		b.receives(t, strconv.Itoa(i))
	}
}

func TestLedgerAgreesWithASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l ledger
		came, highest := map[uint64]bool{}, uint64(0)
		for _, number := range rapid.SliceOf(rapid.Uint64Range(1, 30)).Draw(t, "arrivals") {
			l.arrived(1, number, time.Second)
			came[number], highest = true, max(highest, number)
		}
		if got, want := l.tallies(time.Second)[1], (Tally{Highest: highest, Missing: highest - uint64(len(came))}); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		if early := l.tallies(0)[1].Missing; early != 0 {
			t.Fatalf("%d are missing before their grace is over", early)
		}
	})
}

func TestOnlyMessagesOverFaultyLinksCountAsTraffic(t *testing.T) {
	eachTransport(t, func(t *testing.T, stream bool) {
		a, b, c := openEnd(t, 1, 1, stream), openEnd(t, 1, 2, stream), openEnd(t, 1, 3, stream)
		b.peer.Out.Delay = time.Millisecond
		a.SetPeers([]Peer{b.peer, c.peer})
		if traffic := a.Traffic(); len(traffic) > 0 {
			t.Errorf("a silent node has the traffic %v", traffic)
		}
		for range 2 {
			a.Send(wire.Everyone, []byte("all"))
			a.Send(b.peer.Name, []byte("one"))
			if traffic := a.Traffic(); len(traffic) != 1 || traffic[b.peer.Name] != 2 {
				t.Errorf("got %v, want 2 messages to %s", traffic, b.peer.Name)
			}
		}
	})
}

package network

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

const ms = time.Millisecond

func onBothFamilies(t *testing.T, test func(t *testing.T, a, b, c host)) {
	t.Parallel()
	for name, build := range map[string]func(testing.TB, int) *testnet.Network{"IPv4": testnet.New, "IPv6": testnet.New6} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			all := hosts(t, build(t, 3))
			test(t, all[0], all[1], all[2])
		})
	}
}

// near fails unless count is within five standard deviations of its expected value.
func near(t *testing.T, what string, count, trials int, chance float64) {
	t.Helper()
	expected := float64(trials) * chance
	if math.Abs(float64(count)-expected) > 5*math.Sqrt(expected*(1-chance)) {
		t.Errorf("%d of %d were %s, want about %.0f", count, trials, what, expected)
	}
}

func TestACutIsSilentOneWayAndHeals(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, c host) {
		client, server := connect(a, b, 0)
		b.receives(a, nemesis.Link{Cut: true})
		if got := send(a, b, 20, 0, 0); len(got) != 0 {
			t.Errorf("%d datagrams crossed the cut", len(got))
		}
		if back, other := len(send(b, a, 20, 0, 0)), len(send(c, b, 20, 0, 0)); back != 20 || other != 20 {
			t.Errorf("of 20, %d came back the other way and %d came from a third host", back, other)
		}
		_, err := client.Write([]byte{1})
		check(t, err)
		if arrives(server, 300*ms) {
			t.Error("an open connection crossed the cut")
		}
		err = a.Do(func() error {
			_, err := net.DialTimeout("tcp", netip.AddrPortFrom(b.Addr, 9).String(), 200*ms)
			return err
		})
		if failure, ok := errors.AsType[net.Error](err); !ok || !failure.Timeout() {
			t.Errorf("a new connection must time out, and got %v", err)
		}
		check(t, b.Set(nil))
		if !arrives(server, patience) {
			t.Error("the connection did not recover")
		}
	})
}

func TestACutStopsWhatIsBeingHeld(t *testing.T) {
	t.Parallel()
	all := hosts(t, testnet.New(t, 2))
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: 2 * time.Second})
	in := b.udp()
	_, err := a.udp().WriteTo([]byte{1}, in.LocalAddr())
	check(t, err)
	b.receives(a, nemesis.Link{Cut: true})
	if arrives(in, 2500*ms) {
		t.Error("a held datagram crossed the cut")
	}
}

func TestHealingDeliversWhatIsBeingHeld(t *testing.T) {
	t.Parallel()
	all := hosts(t, testnet.New(t, 2))
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: 300 * ms})
	in := b.udp()
	_, err := a.udp().WriteTo([]byte{1}, in.LocalAddr())
	check(t, err)
	check(t, b.Set(nil))
	if !arrives(in, patience) {
		t.Error("healing lost a held datagram")
	}
}

func TestSparePortsAreUntouched(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, _ host) {
		for _, link := range []nemesis.Link{{Cut: true}, {Loss: 1}, {Delay: 2 * patience}} {
			a.receives(b, link)
			b.receives(a, link)
			client, server := connect(a, b, sparePort)
			if _, err := server.Write([]byte{1}); err != nil || !arrives(client, patience) {
				t.Errorf("%+v reached the spared port", link)
			}
		}
	})
}

func TestDelayShowsOnOneDirectedPair(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, c host) {
		b.receives(a, nemesis.Link{Delay: 50 * ms})
		got := send(a, b, 50, 0, 2*ms)
		if len(got) != 50 || got.quantile(0) < 50*ms || got.quantile(0) > 75*ms {
			t.Errorf("%d of 50 arrived, the fastest in %v", len(got), got.quantile(0))
		}
		client, server := connect(a, b, 0)
		start := time.Now()
		if _, err := client.Write([]byte{1}); err != nil || !arrives(server, patience) || time.Since(start) < 50*ms {
			t.Errorf("TCP took %v", time.Since(start))
		}
		healthy := func(from, to host) {
			if got := send(from, to, 50, 0, 2*ms); len(got) != 50 || got.quantile(0) > 25*ms {
				t.Errorf("%v to %v: %d of 50 arrived, the fastest in %v", from.Addr, to.Addr, len(got), got.quantile(0))
			}
		}
		healthy(b, a)
		healthy(c, b)
		check(t, b.Set(nil))
		healthy(a, b)
	})
}

func TestJitterSpreadsDelaysAndKeepsOrder(t *testing.T) {
	t.Parallel()
	all := hosts(t, testnet.New(t, 2))
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: 50 * ms, Jitter: 30 * ms})
	if got := send(a, b, 60, 0, 40*ms); got.quantile(0) < 20*ms || got.quantile(0) > 45*ms || got.quantile(1) < 65*ms {
		t.Errorf("delays ran from %v to %v, want 20ms to 80ms", got.quantile(0), got.quantile(1))
	}
	if got := send(a, b, 150, 0, 100*time.Microsecond); len(got) != 150 || got.overtaken() > 0 {
		t.Errorf("%d of 150 arrived, %d out of order", len(got), got.overtaken())
	}
}

func TestLossIsNearItsChance(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, c host) {
		b.receives(a, nemesis.Link{Loss: 0.2})
		size := 1000
		if a.Addr.Is4() {
			size = 4000 // three fragments, which only IPv4 joins before the firewall
		}
		near(t, "lost", 1000-len(send(a, b, 1000, size, ms)), 1000, 0.2)
		if got := send(c, b, 100, 0, 0); len(got) != 100 {
			t.Errorf("%d of 100 came from a third host", len(got))
		}
	})
}

func TestDuplicatesAreNearTheirChance(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, _ host) {
		b.receives(a, nemesis.Link{Duplicate: 0.3})
		near(t, "doubled", len(send(a, b, 1000, 1000, ms))-1000, 1000, 0.3)
	})
}

func TestReorderingHoldsSomePacketsBack(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, _ host) {
		b.receives(a, nemesis.Link{Reorder: 0.25, Hold: 200 * ms})
		got := send(a, b, 1000, 0, ms)
		if len(got) != 1000 || got.quantile(0.85) < 200*ms {
			t.Errorf("%d of 1000 arrived, and the slowest 15%% took %v", len(got), got.quantile(0.85))
		}
		near(t, "overtaken", got.overtaken(), 1000, 0.25)
	})
}

func TestTCPCarriesItsDataThroughEveryFaultAtOnce(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, _ host) {
		link := nemesis.Link{Delay: 5 * ms, Jitter: 3 * ms, Loss: 0.02, Duplicate: 0.2, Reorder: 0.1, Hold: 5 * ms}
		a.receives(b, link)
		b.receives(a, link)
		client, server := connect(a, b, 0)
		sent, got := make([]byte, 256<<10), make([]byte, 256<<10)
		_, _ = rand.Read(sent)
		go func() { _, _ = client.Write(sent) }()
		_ = server.SetReadDeadline(time.Now().Add(patience))
		if _, err := io.ReadFull(server, got); err != nil || !bytes.Equal(sent, got) {
			t.Errorf("the data did not arrive whole: %v", err)
		}
	})
}

func TestALargeClusterFitsInOneChange(t *testing.T) {
	t.Parallel()
	all := hosts(t, testnet.New(t, 2))
	a, b := all[0], all[1]
	state := State{a.Addr: {Cut: true}}
	for peer := b.Addr.Next(); len(state) < 250; peer = peer.Next() {
		state[peer] = nemesis.Link{Cut: true}
	}
	check(t, b.Set(state))
	if got := send(a, b, 5, 0, 0); len(got) != 0 {
		t.Errorf("%d datagrams crossed the cut", len(got))
	}
}

func TestSetAfterCloseFails(t *testing.T) {
	t.Parallel()
	h := hosts(t, testnet.New(t, 1))[0]
	check(t, h.Close())
	if err := h.Set(nil); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

package network

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/nftables"
	"github.com/vishvananda/netlink"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

// inventory lists a host's firewall tables, devices, qdiscs and packet queues.
func inventory(t *testing.T, h *testnet.Host) (items []string) {
	check(t, h.Do(func() error {
		tables, err := new(nftables.Conn).ListTables()
		check(t, err)
		for _, table := range tables {
			items = append(items, "table "+table.Name)
		}
		links, err := netlink.LinkList()
		check(t, err)
		for _, link := range links {
			qdiscs, err := netlink.QdiscList(link)
			check(t, err)
			items = append(items, fmt.Sprint("device ", link.Attrs().Name, qdiscs))
		}
		queues, _ := os.ReadFile("/proc/thread-self/net/netfilter/nfnetlink_queue")
		items = append(items, fmt.Sprint(strings.Count(string(queues), "\n"), " queues"))
		return nil
	}))
	return items
}

func addOthersSettings(t *testing.T, h *testnet.Host) {
	check(t, h.Do(func() error {
		firewall := new(nftables.Conn)
		firewall.AddTable(&nftables.Table{Name: "theirs", Family: nftables.TableFamilyIPv4})
		check(t, firewall.Flush())
		device, err := netlink.LinkByName("eth0")
		check(t, err)
		return netlink.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Parent: netlink.HANDLE_ROOT}))
	}))
}

func TestOthersRulesAndQdiscsStay(t *testing.T) {
	t.Parallel()
	network := testnet.New(t, 2)
	addOthersSettings(t, network.Hosts[1])
	before := inventory(t, network.Hosts[1])
	all := hosts(t, network)
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: 50 * ms, Reorder: 0.5, Hold: ms})
	if got := send(a, b, 5, 0, 0); got.quantile(0) < 50*ms {
		t.Errorf("beside another qdisc, the delay was %v", got.quantile(0))
	}
	check(t, b.Close())
	if diff := cmp.Diff(before, inventory(t, b.Host)); diff != "" {
		t.Error(diff)
	}
}

func TestAKilledShaperHealsAndRemoveTakesTheRest(t *testing.T) {
	t.Parallel()
	network := testnet.New(t, 2)
	addOthersSettings(t, network.Hosts[1])
	before := inventory(t, network.Hosts[1])
	all := hosts(t, network)
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: patience, Loss: 1})
	// To the kernel, a killed process is one whose sockets close.
	b.closed = true
	b.hangUp()
	if q, ok := b.holder.(*queue); ok {
		check(t, q.close())
	}
	if got := send(a, b, 5, 0, 0); len(got) != 5 {
		t.Errorf("%d of 5 arrived", len(got))
	}
	check(t, b.Do(func() error { return Remove(t.Name()) }))
	if diff := cmp.Diff(before, inventory(t, b.Host)); diff != "" {
		t.Error(diff)
	}
}

func TestARouteFromAnotherAddressIsRefused(t *testing.T) {
	t.Parallel()
	network := testnet.New(t, 1)
	h := network.Hosts[0]
	shaper, err := Open(Config{Self: h.Addr.Next(), Namespace: int(h.Namespace)})
	check(t, err)
	defer shaper.Close()
	if err := shaper.Set(State{network.Addr: {}}); err == nil || !strings.Contains(err.Error(), "faults would miss") {
		t.Errorf("got %v", err)
	}
}

func TestTwoRunsCannotShareAnAddress(t *testing.T) {
	t.Parallel()
	h := hosts(t, testnet.New(t, 1))[0]
	config := Config{Tag: "second", Self: h.Addr, Namespace: int(h.Namespace)}
	if _, err := Open(config); err == nil || !strings.Contains(err.Error(), "another run") {
		t.Errorf("got %v", err)
	}
	check(t, h.Close())
	second, err := Open(config)
	check(t, err)
	check(t, second.Close())
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(entries)
}

// This test counts the whole process's descriptors and goroutines, so it runs alone.
func TestAThousandChangesUnderLoadNeitherHangNorLeak(t *testing.T) {
	network := testnet.New(t, 3)
	before := inventory(t, network.Hosts[1])
	files, goroutines := descriptors(t), runtime.NumGoroutine()
	t.Run("changes", func(t *testing.T) {
		all := hosts(t, network)
		a, b, c := all[0], all[1], all[2]
		var load []net.Conn
		for _, sender := range []host{a, c} {
			// Nothing reads on b, so both the stream and the datagrams back up.
			client, _ := connect(sender, b, 0)
			datagrams := sender.udp()
			go pour(client)
			go flood(datagrams, b.udp().LocalAddr())
			load = append(load, client, datagrams)
		}
		random := rand.New(rand.NewPCG(1, 2))
		for range 1000 {
			state := State{}
			for _, stack := range []func(*nemesis.Link){
				func(l *nemesis.Link) { l.Delay, l.Jitter = 20*ms, 10*ms },
				func(l *nemesis.Link) { l.Loss = 0.1 },
				func(l *nemesis.Link) { l.Duplicate = 0.2 },
				func(l *nemesis.Link) { l.Reorder, l.Hold = 0.2, 10*ms },
				func(l *nemesis.Link) { l.Cut = random.IntN(4) == 0 },
			} {
				peer := []host{a, c}[random.IntN(2)].Addr
				link := state[peer]
				stack(&link)
				state[peer] = link
			}
			check(t, b.Set(state))
			time.Sleep(ms)
			check(t, b.Set(nil))
		}
		const mostLanes, mostTables = 4, 2
		if grown := len(inventory(t, b.Host)) - len(before); grown > mostLanes+mostTables {
			t.Errorf("the host gained %d items", grown)
		}
		for _, conn := range load {
			conn.Close()
		}
		eventually(t, "every held packet leaves", func() bool { return held(b.Shaper) == 0 })
		if got := send(a, b, 50, 0, ms); len(got) != 50 || got.quantile(0) > 10*ms {
			t.Errorf("after healing, %d of 50 arrived, the fastest in %v", len(got), got.quantile(0))
		}
	})
	if diff := cmp.Diff(before, inventory(t, network.Hosts[1])); diff != "" {
		t.Error(diff)
	}
	eventually(t, "every descriptor closes", func() bool { return descriptors(t) <= files })
	eventually(t, "every goroutine ends", func() bool { return runtime.NumGoroutine() <= goroutines })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * ms) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// held counts the packets that wait in this process.
func held(s *Shaper) int {
	q, ok := s.holder.(*queue)
	if !ok {
		return 0
	}
	q.line.mu.Lock()
	defer q.line.mu.Unlock()
	return q.line.waiting.Len()
}

// flood sends bursts of datagrams until the socket closes.
func flood(conn *net.UDPConn, to net.Addr) {
	for packet := make([]byte, 1000); ; time.Sleep(ms) {
		for range 10 {
			if _, err := conn.WriteTo(packet, to); err != nil {
				return
			}
		}
	}
}

package network

import (
	"net"
	"net/netip"
	"os"
	"testing"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

// publish makes a host pass on all UDP to another, as `docker run -p` does to a container.
// Both are on one bridge here, so the source is rewritten too, or replies would go around the host.
func publish(t *testing.T, front, back host) {
	testenv.Need(t, "address translation", front.Do(func() error {
		firewall := new(nftables.Conn)
		table := firewall.AddTable(&nftables.Table{Name: "nat", Family: nftables.TableFamilyIPv4})
		add := func(name string, hook *nftables.ChainHook, priority *nftables.ChainPriority, action ...expr.Any) {
			c := firewall.AddChain(&nftables.Chain{Name: name, Table: table, Type: nftables.ChainTypeNAT, Hooknum: hook, Priority: priority})
			udp := []expr.Any{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{unix.IPPROTO_UDP}}}
			firewall.AddRule(&nftables.Rule{Table: table, Chain: c, Exprs: append(udp, action...)})
		}
		translate := func(kind expr.NATType, to netip.Addr) []expr.Any {
			return []expr.Any{&expr.Immediate{Register: 1, Data: to.AsSlice()}, &expr.NAT{Type: kind, Family: unix.NFPROTO_IPV4, RegAddrMin: 1}}
		}
		add("in", nftables.ChainHookPrerouting, nftables.ChainPriorityNATDest, translate(expr.NATTypeDestNAT, back.Addr)...)
		add("own", nftables.ChainHookOutput, nftables.ChainPriorityNATDest, translate(expr.NATTypeDestNAT, back.Addr)...)
		add("out", nftables.ChainHookPostrouting, nftables.ChainPriorityNATSource, translate(expr.NATTypeSourceNAT, front.Addr)...)
		if err := firewall.Flush(); err != nil {
			return err
		}
		return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) // of this thread's namespace
	}))
}

func TestFaultsReachAServerBehindDNAT(t *testing.T) {
	t.Parallel()
	const trials = 300
	for name, c := range map[string]struct {
		link   nemesis.Link
		expect func(*testing.T, traffic)
	}{
		"cut":  {nemesis.Link{Cut: true}, func(t *testing.T, got traffic) { near(t, "lost", trials-len(got), trials, 1) }},
		"loss": {nemesis.Link{Loss: 0.5}, func(t *testing.T, got traffic) { near(t, "lost", trials-len(got), trials, 0.5) }},
		"duplicate": {nemesis.Link{Duplicate: 0.5}, func(t *testing.T, got traffic) {
			near(t, "doubled", len(got)-trials, trials, 0.5)
		}},
		"delay": {nemesis.Link{Delay: 50 * ms}, func(t *testing.T, got traffic) {
			if len(got) != trials || got.quantile(0) < 50*ms {
				t.Errorf("%d of %d arrived, the fastest in %v", len(got), trials, got.quantile(0))
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			all := hosts(t, testnet.New(t, 3))
			peer, front, back := all[0], all[1], all[2]
			publish(t, front, back)
			front.receives(peer, c.link)
			in := back.udp()
			published := &net.UDPAddr{IP: front.Addr.AsSlice(), Port: in.LocalAddr().(*net.UDPAddr).Port}
			c.expect(t, sendVia(t, peer.udp(), published, in, trials, 100, ms))
			front.hasMet(map[netip.Addr]int{peer.Addr: trials})
		})
	}
}

func TestAFragmentedDatagramMeetsEachFaultOnce(t *testing.T) {
	t.Parallel()
	all := hosts(t, testnet.New(t, 2))
	a, b := all[0], all[1]
	b.receives(a, nemesis.Link{Delay: 100 * ms, Duplicate: 1})
	got := send(a, b, 20, 4000, 10*ms)
	if got.quantile(0) < 100*ms || got.quantile(0) >= 200*ms {
		t.Errorf("the fastest took %v", got.quantile(0))
	}
	// Netem copies single fragments, which the receiver discards.
	if b.mechanism == Queue && len(got) != 40 {
		t.Errorf("%d arrived, want 40", len(got))
	}
}

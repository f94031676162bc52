package network

import (
	"maps"
	"net/netip"
	"testing"

	"github.com/faultline/faultline/internal/nemesis"
)

func (h host) hasMet(want map[netip.Addr]int) {
	h.t.Helper()
	got, err := h.Traffic()
	check(h.t, err)
	if !maps.Equal(got, want) {
		h.t.Errorf("counted %v, want %v", got, want)
	}
}

func TestEachFaultCountsThePacketsThatMeetIt(t *testing.T) {
	onBothFamilies(t, func(t *testing.T, a, b, c host) {
		in, faulty, healthy := b.udp(), a.udp(), c.udp()
		client, server := connect(a, b, sparePort)
		for i, link := range []nemesis.Link{
			{Cut: true}, {Loss: 0.5}, {Duplicate: 1}, {Reorder: 0.5, Hold: ms}, {Delay: 2 * patience}, {Delay: 2 * patience, Loss: 1},
		} {
			b.receives(a, link)
			b.hasMet(nil)
			for range 2 {
				for range 10 + i {
					_, err := faulty.WriteTo([]byte{1}, in.LocalAddr())
					check(t, err)
					_, err = healthy.WriteTo([]byte{1}, in.LocalAddr())
					check(t, err)
				}
				// The kernel takes packets in order, so those before this byte have been counted.
				if _, err := client.Write([]byte{1}); err != nil || !arrives(server, patience) {
					t.Fatal("the spared connection is broken")
				}
				for arrives(in, 30*ms) {
				}
				b.hasMet(map[netip.Addr]int{a.Addr: 10 + i})
			}
		}
		check(t, b.Set(nil))
		send(a, b, 5, 0, 0)
		b.hasMet(nil)
	})
}

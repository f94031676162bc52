package conformance

import (
	"maps"
	"testing"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

func TestEachLinkFaultReportsTheTrafficThatMetIt(t *testing.T) {
	onEachBackend(t, 3, func(t *testing.T, s site) {
		r := s.start(t, names(3)...)
		for i, fault := range []nemesis.Fault{
			{Kind: nemesis.Loss, Chance: 1},
			{Kind: nemesis.Delay, Delay: text.Duration(5 * ms)},
			{Kind: nemesis.Duplicate, Chance: 1},
			{Kind: nemesis.Reorder, Chance: 0.5, Delay: text.Duration(5 * ms)},
			{Kind: nemesis.Partition, Shape: nemesis.One, Nodes: []string{"n2"}},
		} {
			if fault.Shape == "" {
				fault.Shape, fault.Nodes = nemesis.OnePair, []string{"n1", "n2"}
			}
			r.setNetwork(t, fault)
			// The healthy link carries packets too. Waiting for those gives the others time to come.
			call[bool](t, r, "n1", "Send", Burst{Way: datagram, To: r.addresses("n2"), Count: 10 + i})
			r.send(t, "n1", "n3", Burst{Way: datagram, Count: 30, Gap: ms}, 30)
			healed := r.apply(t, cluster.Change{Action: cluster.SetNetwork})
			if want := map[nemesis.Pair]int{{From: "n1", To: "n2"}: 10 + i}; !maps.Equal(healed.Traffic, want) {
				t.Errorf("%s met %v, want %v", fault.Kind, healed.Traffic, want)
			}
		}
		r.setNetwork(t, nemesis.Fault{Kind: nemesis.Partition, Shape: nemesis.One, Nodes: []string{"n2"}})
		r.status(t, "n2")
		if healed := r.apply(t, cluster.Change{Action: cluster.SetNetwork}); len(healed.Traffic) > 0 {
			t.Errorf("with only a client at work, a partition met %v", healed.Traffic)
		}
	})
}

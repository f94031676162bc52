package agent

import (
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/nemesis"
)

// traffic returns what has crossed the node's faulty links since the last call: the
// messages that it sent to peers if a relay carries them, or else the packets that came from them.
func (a *agent) traffic(peers []relay.Peer) (map[nemesis.Pair]int, error) {
	traffic := map[nemesis.Pair]int{}
	if a.relay != nil {
		for to, messages := range a.relay.Traffic() {
			traffic[nemesis.Pair{From: a.node.name, To: to}] = messages
		}
		return traffic, nil
	}
	packets, err := a.shaper.Traffic()
	for _, peer := range peers {
		if count := packets[peer.Address.Addr()]; count > 0 {
			traffic[nemesis.Pair{From: peer.Name, To: a.node.name}] = count
			delete(packets, peer.Address.Addr()) // a departed node may share its address with a new one
		}
	}
	return traffic, err
}

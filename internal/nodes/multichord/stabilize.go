package multichord

import (
	"slices"

	"github.com/faultline/faultline/nodes"
)

// refreshNeighbours sends the node's block to each of its members.
func (n *node) refreshNeighbours() {
	limit := n.horizon()
	if n.bug == InfiniteRefresh {
		limit = forever
	}
	own := n.truncate(n.table.ownBlock(n.b, limit))
	var message nodes.Message = block{own}
	for _, p := range own.Peers {
		if p.ID != n.me.ID {
			n.env.Send(p.Name, message)
		}
	}
	// Requests are never sent again, so one whose queries all met dead nodes would stay for ever.
	n.requests = slices.DeleteFunc(n.requests, func(r request) bool { return r.began < n.now-n.expiry })
}

// pingChords is the paper's join-ping and chord-ping. The blocks of the low
// chords overlap, and a node that lies in several gets one ping.
func (n *node) pingChords() {
	targets := n.found
	if n.status == active {
		targets = n.chords()
	}
	pinged := make([]bool, len(n.table.ids))
	pinged[n.table.self] = true
	for _, target := range targets {
		around := n.table.block(target, n.c)
		for k := range around.length {
			if i := n.table.place(around, k); !pinged[i] {
				pinged[i] = true
				n.env.Send(n.table.names[i], ping{})
			}
		}
	}
}

// stabilizeChords is heavy stabilization: a lookup for each chord. Of several
// chords with the same known predecessors, the farthest stands for all.
func (n *node) stabilizeChords() {
	var previous arc
	for _, target := range slices.Backward(n.chords()) {
		if best := n.table.predecessors(target, n.c); best != previous {
			previous = best
			n.ask(n.open(request{purpose: forStabilization, target: target}))
		}
	}
}

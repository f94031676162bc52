// Package cup implements Consensus with Unknown Participants, from Bar-Joseph,
// Keidar and Lynch, "Early-Delivery Dynamic Atomic Broadcast" (2002).
//
// [Instance] is the algorithm of the paper's Figure 5. The system in this package
// and Atom both run it, each with a failure detector of its own.
package cup

import (
	"slices"

	"github.com/faultline/faultline/nodes"
)

// Estimate is a participant's value and world for one round.
type Estimate struct {
	Instance string `json:"instance"`
	Round    int    `json:"round"`
	Value    int64  `json:"value"`
	// World is sorted.
	World []string `json:"world"`
}

// Out says that the sender has decided or abstains, and sends nothing more.
type Out struct {
	Instance string `json:"instance"`
}

// Type names the message.
func (Estimate) Type() string { return "estimate" }

// Type names the message.
func (Out) Type() string { return "out" }

// Network is the part of a node's environment that an instance needs. Its links must be FIFO.
type Network interface {
	ID() string
	Broadcast(nodes.Message)
}

// Listener is told how an instance fares.
type Listener interface {
	// Entered is called before the instance speaks in a round after the first.
	Entered(round int)
	Decided(value int64)
}

type mode uint8

const (
	dormant mode = iota
	running
	done
)

// peer is what is known of one participant. Links are FIFO, so its estimates come
// in order of round, and the paper's out[r] and failed[r] reduce to flags that
// apply from the first round without an estimate.
type peer struct {
	estimates   []Estimate
	out, failed bool
}

// Instance is one node's part in one consensus. Before Propose it only listens.
type Instance struct {
	name     string
	network  Network
	listener Listener
	bug      string
	mode     mode
	peers    map[string]*peer
	// own is the estimate that this node sent last.
	own Estimate
}

// NewInstance returns a dormant instance, whose messages carry the name.
func NewInstance(name string, network Network, listener Listener) *Instance {
	return &Instance{name: name, network: network, listener: listener, peers: map[string]*peer{}}
}

// Dormant reports whether the node has yet to propose, abstain or leave.
func (c *Instance) Dormant() bool { return c.mode == dormant }

// Running reports whether the node has proposed and awaits the decision.
func (c *Instance) Running() bool { return c.mode == running }

// Needs reports whether the decision may still depend on hearing from a node.
func (c *Instance) Needs(node string) bool {
	_, inWorld := slices.BinarySearch(c.own.World, node)
	return c.mode == running && inWorld && !c.peer(node).out && !c.peer(node).failed
}

// Propose is the paper's init. The world must hold this node, and every other
// that ever proposes and has not yet left or failed.
func (c *Instance) Propose(value int64, world []string) {
	if c.mode == dormant {
		c.mode = running
		c.speak(value, slices.Compact(slices.Sorted(slices.Values(world))))
		c.advance()
	}
}

// Abstain tells the others not to wait for this node.
func (c *Instance) Abstain() {
	if c.mode == dormant {
		c.Leave()
		c.network.Broadcast(Out{c.name})
	}
}

// Leave ends the node's part in silence. The others must learn of it through NoteOut.
func (c *Instance) Leave() { c.mode, c.peers = done, nil }

// Receive takes another node's estimate.
func (c *Instance) Receive(from string, estimate Estimate) {
	if c.mode == done {
		return
	}
	// A node that arrived in mid-instance misses early rounds, but is in nobody's world.
	if p := c.peer(from); !p.failed && estimate.Round == len(p.estimates)+1 {
		p.estimates = append(p.estimates, estimate)
		c.advance()
	}
}

// NoteOut records that a node has abstained, decided or left, and that all it sent has arrived.
func (c *Instance) NoteOut(node string) {
	if c.mode != done {
		c.peer(node).out = true
		c.advance()
	}
}

// NoteFailure records that a node has crashed. Others may have heard more from it.
func (c *Instance) NoteFailure(node string) {
	if c.mode != done {
		p := c.peer(node)
		p.failed = true
		p.out = p.out || c.bug == FailureAsLeave
		c.advance()
	}
}

func (c *Instance) peer(node string) *peer {
	p := c.peers[node]
	if p == nil {
		p = &peer{}
		c.peers[node] = p
	}
	return p
}

func (c *Instance) speak(value int64, world []string) {
	c.own = Estimate{Instance: c.name, Round: c.own.Round + 1, Value: value, World: world}
	self := c.peer(c.network.ID())
	self.estimates = append(self.estimates, c.own)
	c.network.Broadcast(c.own)
}

func (c *Instance) advance() {
	for c.mode == running && c.roundIsOver() {
		value, world, unanimous := c.tally()
		if c.bug == FixedRounds && c.own.Round < len(world) {
			unanimous = false
		}
		if unanimous || c.bug == OneRound {
			c.decide(value)
			return
		}
		c.listener.Entered(c.own.Round + 1)
		c.speak(value, world)
	}
}

func (c *Instance) roundIsOver() bool {
	return !slices.ContainsFunc(c.own.World, func(node string) bool {
		p := c.peer(node)
		return len(p.estimates) < c.own.Round && !p.out && !p.failed
	})
}

// tally returns the next round's value and world. The round is unanimous if nobody
// who could still speak can have seen another value: no participant failed
// unheard, and none counts on a node outside this one's world.
func (c *Instance) tally() (value int64, world []string, unanimous bool) {
	value, unanimous = c.own.Value, true
	world = make([]string, 0, len(c.own.World))
	for _, node := range c.own.World {
		p := c.peer(node)
		if len(p.estimates) < c.own.Round {
			unanimous = unanimous && p.out
			continue
		}
		theirs := p.estimates[c.own.Round-1]
		world = append(world, node)
		unanimous = unanimous && theirs.Value == c.own.Value && isSubset(theirs.World, c.own.World)
		if c.bug == TakesMaximum {
			value = max(value, theirs.Value)
		} else {
			value = min(value, theirs.Value)
		}
	}
	return value, world, unanimous
}

func (c *Instance) decide(value int64) {
	c.Leave()
	c.listener.Decided(value)
	if c.bug != SilentDecision {
		c.network.Broadcast(Out{c.name})
	}
}

// isSubset reports whether one sorted list lies within another.
func isSubset(part, whole []string) bool {
	for _, node := range whole {
		if len(part) > 0 && part[0] == node {
			part = part[1:]
		}
	}
	return len(part) == 0
}

// Package atom implements Atom, the dynamic atomic broadcast of Bar-Joseph, Keidar
// and Lynch, "Early-Delivery Dynamic Atomic Broadcast" (2002).
//
// This file is the paper's Figure 9: joining, leaving and sending. Figure 10 is in
// slots.go, which delivers, and trials.go, which agrees on failures.
package atom

import (
	"math"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nodes/cup"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs.
const (
	NoConsensus   = "no-consensus"
	EarlyDelivery = "early-delivery"
	IgnoresSkew   = "ignores-skew"
	HastyLeave    = "hasty-leave"
	NeverAbstains = "never-abstains"
	JoinsStall    = "joins-stall"

	PublishedBuffer     = "as-published-buffer"
	PublishedLateInit   = "as-published-late-init"
	PublishedEarlyLeave = "as-published-early-leave"
	PublishedLastLeaver = "as-published-last-leaver"
)

// System is Atom.
var System = nodes.System{
	Name:     "atom",
	New:      newNode,
	Messages: []nodes.Message{join{}, bulk{}, leave{}, cupInit{}, cup.Estimate{}, cup.Out{}},
	Stream:   true,
}

// never is the slot of something that has not been scheduled.
const never = math.MaxInt64

type node struct {
	env                 nodes.Env
	bug                 string
	delta, theta, gamma time.Duration

	joinSlot, leaveSlot int64
	joinCall, leaveCall nodes.Call
	// current only grows, though the clock may step back. The highest reading so
	// far is as close to the true time as the clock is.
	current int64
	outbox  []history.Value
	// lastUsed is the last slot that holds a message of this node's clients.
	lastUsed     int64
	askedToLeave bool

	// ended and reported are the last slots that were closed and delivered.
	ended, reported int64
	slots           map[int64]*slot
	trials          []*trial
}

func newNode(config nodes.Config) nodes.Node {
	p := params.Values(config.Params)
	return &node{
		bug: config.Bug, delta: p.Duration("delta"), theta: p.Duration("theta"), gamma: p.Duration("gamma"),
		joinSlot: never, leaveSlot: never, slots: map[int64]*slot{},
	}
}

func (n *node) Start(env nodes.Env) {
	n.env = env
	cup.HaltIfRestarted(env)
}

func (n *node) joined() bool  { return n.joinSlot != never }
func (n *node) leaving() bool { return n.leaveSlot != never }

func (n *node) Request(call nodes.Call) {
	if n.joined() {
		n.catchUp()
	}
	switch {
	case call.F == "join" && !n.joined():
		n.join(call)
	case call.F == "join":
		n.env.Refuse(call, "a node joins only once")
	case call.F != "mcast" && call.F != "leave":
		n.env.Refuse(call, "the operations are join, mcast and leave")
	case !n.joined() || n.askedToLeave || call.F == "mcast" && n.current < n.joinSlot:
		n.env.Refuse(call, "this node is not a member")
	case call.F == "mcast":
		n.outbox, n.lastUsed = append(n.outbox, call.Value), n.current
		n.env.Reply(call, history.Null)
	default:
		n.leaveCall, n.askedToLeave = call, true
		n.leaveIfDue()
	}
}

// join picks a slot so far ahead that no clock has reached the one before it. The
// node therefore hears all who speak in that one, and learns the members from them.
func (n *node) join(call nodes.Call) {
	n.current = n.clockSlot()
	n.joinCall, n.joinSlot = call, n.current+2+int64((n.gamma+n.theta-1)/n.theta)
	n.ended, n.reported, n.lastUsed = n.joinSlot-1, n.joinSlot-1, n.joinSlot-1
	n.env.Logf("joins in slot %d", n.joinSlot)
	n.tick()
	n.awaitEndOfSlot()
}

// leaveIfDue stops all but the sending of the last slots. The others' instances of
// CUP take the leave message to mean that this node is out.
//
// The paper's node does so as soon as it is asked. This one first delivers its own
// messages, since all the others may be about to go too, and then nobody would.
func (n *node) leaveIfDue() {
	waits := n.reported < n.lastUsed && n.bug != PublishedLastLeaver && n.bug != HastyLeave
	if !n.askedToLeave || waits {
		return
	}
	n.leaveSlot = max(n.current, n.joinSlot) + 1
	if n.bug == HastyLeave {
		n.leaveSlot--
	}
	n.env.Logf("leaves in slot %d", n.leaveSlot)
	n.slots, n.trials = nil, nil
}

func (n *node) clockSlot() int64 {
	now := n.env.Now()
	if now < 0 {
		now -= n.theta - 1
	}
	return int64(now / n.theta)
}

func (n *node) startOf(slot int64) time.Duration { return time.Duration(slot) * n.theta }

func (n *node) tick() {
	n.catchUp()
	if next := n.current + 1; n.current <= n.leaveSlot {
		n.env.At(n.startOf(next), func() {
			n.advanceTo(next)
			n.tick()
		})
	}
}

func (n *node) catchUp() { n.advanceTo(n.clockSlot()) }

// advanceTo sends the message of every slot before the given one that still lacks it.
func (n *node) advanceTo(slot int64) {
	for ; n.current < slot && n.current <= n.leaveSlot; n.current++ {
		switch s := n.current; {
		case s == n.joinSlot-1:
			n.multicast(join{s})
			n.env.Reply(n.joinCall, history.Null)
		case s == n.leaveSlot:
			n.multicast(leave{s})
			cup.ConfirmLeave(n.env, n.leaveCall, n.delta)
		case s >= n.joinSlot:
			n.multicast(bulk{s, n.outbox})
			n.outbox = nil
		}
	}
}

func (n *node) multicast(message nodes.Message) {
	n.env.Broadcast(message)
	n.Receive(n.env.ID(), message)
}

func (n *node) Receive(from string, message nodes.Message) {
	if m, ok := message.(cupInit); ok && m.Suspect == n.env.ID() {
		n.stopAsSuspect(from, m.Slot)
		return
	}
	if !n.joined() || n.leaving() {
		return
	}
	switch m := message.(type) {
	case join:
		n.record(m.Slot, entry{sender: from, joins: true})
	case bulk:
		n.record(m.Slot, entry{sender: from, messages: m.Messages})
	case leave:
		n.record(m.Slot, entry{sender: from, leaves: true})
		n.tellRunning(from, (*cup.Instance).NoteOut)
	case cupInit:
		n.summon(n.trial(m.Suspect), m.Slot)
	case cup.Estimate:
		n.trial(m.Instance).Receive(from, m)
	case cup.Out:
		n.trial(m.Instance).NoteOut(from)
	}
	n.deliver()
}

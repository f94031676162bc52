// Package gossipjoin is the Join-Protocol: a node asks its hints to let it in,
// and every active node gossips all the names it knows to all of them.
package gossipjoin

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs, and the reading of the paper that fails.
const (
	AsksOnce      = "asks-once"
	OnePeer       = "one-peer"
	ReplacesWorld = "replaces-world"
	TrustsHints   = "trusts-hints"
	MergesOnce    = "as-published-merge"
)

// System is the Join-Protocol.
var System = nodes.System{
	Name: "gossip-join",
	New: func(config nodes.Config) nodes.Node {
		return &node{bug: config.Bug, period: params.Values(config.Params).Duration("gossip")}
	},
	Messages: []nodes.Message{joinRequest{}, gossip{}},
}

type joinRequest struct{}

type gossip struct {
	World []string `json:"world"`
}

func (joinRequest) Type() string { return "join-request" }
func (gossip) Type() string      { return "gossip" }

type status int

const (
	idle status = iota
	joining
	active
)

type node struct {
	env    nodes.Env
	bug    string
	period time.Duration

	status   status
	joinCall nodes.Call
	hints    []string
	// world is sorted. Messages share it, so it is replaced and never changed.
	world []string
}

func (n *node) Start(env nodes.Env) { n.env = env }

func (n *node) Request(call nodes.Call) {
	switch {
	case call.F != "join":
		n.env.Refuse(call, fmt.Sprintf("gossip-join has no operation %q", call.F))
	case n.status != idle:
		n.env.Refuse(call, "this node has already asked to join")
	case call.Value.Decode(&n.hints) != nil:
		n.env.Refuse(call, "a join takes a list of node names")
	default:
		n.join(call)
	}
}

func (n *node) join(call nodes.Call) {
	n.status, n.joinCall = joining, call
	n.learn([]string{n.env.ID()})
	if n.bug == TrustsHints {
		n.learn(slices.Sorted(slices.Values(n.hints)))
	}
	if len(n.hints) == 0 {
		n.activate() // the paper's creator
	}
	n.tick()
	if n.bug == AsksOnce {
		n.hints = nil
	}
}

func (n *node) activate() {
	n.status, n.hints = active, nil
	n.env.Reply(n.joinCall, history.Null)
}

// tick performs every send that the paper enables, once each period.
func (n *node) tick() {
	n.env.After(n.period, n.tick)
	var message nodes.Message = joinRequest{}
	recipients := n.hints
	if n.status == active {
		message, recipients = gossip{n.world}, n.world
		if n.bug == OnePeer {
			recipients = recipients[n.env.Rand().IntN(len(recipients)):][:1]
		}
	}
	for _, to := range recipients {
		if to != n.env.ID() {
			n.env.Send(to, message)
		}
	}
}

func (n *node) Receive(from string, message nodes.Message) {
	switch m := message.(type) {
	case joinRequest:
		if n.status == active {
			n.learn([]string{from})
		}
	case gossip:
		if n.status == idle || n.status == active && n.bug == MergesOnce {
			return
		}
		if n.bug == ReplacesWorld && !subset(m.World, n.world) {
			n.world = nil
		}
		n.learn(m.World)
		if n.status == joining {
			n.activate()
		}
	}
}

// learn adds sorted names to the world, and reports it if it grew.
func (n *node) learn(names []string) {
	if subset(names, n.world) {
		return
	}
	n.world = slices.Concat(n.world, names)
	slices.Sort(n.world)
	n.world = slices.Compact(n.world)
	values := make([]history.Value, len(n.world))
	for i, name := range n.world {
		values[i] = history.Text(name)
	}
	n.env.Event("world", history.List(values...))
}

// subset reports whether one sorted list lies within another.
func subset(part, whole []string) bool {
	for _, name := range whole {
		if len(part) > 0 && part[0] == name {
			part = part[1:]
		}
	}
	return len(part) == 0
}

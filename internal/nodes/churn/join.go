// Package churn holds a regular register and a set for a synchronous system in
// which nodes keep arriving and leaving. Every node has a full copy; the two
// objects share the join protocol by which a newcomer gets its own.
package churn

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The bugs that both objects can be asked to make.
const (
	NoInitialWait = "no-initial-wait"
	DeafJoiner    = "deaf-joiner"
	EarlyAck      = "early-ack"
)

// inquiry asks every node for its copy.
type inquiry struct{}

func (inquiry) Type() string { return "inquiry" }

// replica is what the join protocol needs of an object.
type replica interface {
	// needsInquiry is asked after the initial wait.
	needsInquiry() bool
	// adopt ends the join: the best reply becomes the local copy.
	adopt()
	// snapshot returns the reply to an inquiry.
	snapshot() nodes.Message
}

// member takes a node from joining to active.
type member struct {
	env     nodes.Env
	object  replica
	delta   time.Duration
	bug     string
	active  bool
	replyTo []string
	joins   []nodes.Call
}

func newMember(config nodes.Config, object replica) member {
	return member{object: object, delta: params.Values(config.Params).Duration("delta"), bug: config.Bug}
}

// Start makes a founder active, and begins a newcomer's join, for which the join
// operation only waits. A restarted node has lost its copy, so it joins too.
func (m *member) Start(env nodes.Env) {
	const startedKey = "started"
	m.env = env
	restarted := env.Load(startedKey) != history.Null
	env.Save(startedKey, history.Int(1))
	if m.active = env.Founder() && !restarted; !m.active {
		m.enter()
	}
}

// enter waits δ, so that every update broadcast before this node entered has
// reached the others, and then 2δ for their copies.
func (m *member) enter() {
	wait := m.delta
	if m.bug == NoInitialWait {
		wait = 0
	}
	m.env.After(wait, func() {
		if !m.object.needsInquiry() {
			m.activate()
			return
		}
		m.env.Broadcast(inquiry{})
		m.env.After(2*m.delta, m.activate)
	})
}

func (m *member) activate() {
	m.object.adopt()
	m.active = true
	for _, node := range m.replyTo {
		m.env.Send(node, m.object.snapshot())
	}
	for _, call := range m.joins {
		m.env.Reply(call, history.Null)
	}
	m.replyTo, m.joins = nil, nil
}

func (m *member) inquired(from string) {
	if m.active {
		m.env.Send(from, m.object.snapshot())
	} else {
		m.replyTo = append(m.replyTo, from)
	}
}

// hearsUpdates reports whether the node takes in others' updates now.
func (m *member) hearsUpdates() bool {
	return m.active || m.bug != DeafJoiner
}

// admit handles a join, refuses what the node cannot serve, and reports whether
// the call is left for the object.
func (m *member) admit(call nodes.Call) bool {
	switch {
	case call.F == "join" && m.active:
		m.env.Reply(call, history.Null)
	case call.F == "join":
		m.joins = append(m.joins, call)
	case !m.active:
		m.env.Refuse(call, "the node is still joining")
	case call.Key != history.Null:
		m.env.Refuse(call, "the system holds one object, which has no key")
	default:
		return true
	}
	return false
}

// publish broadcasts an update and acknowledges it once every node must have it.
// The author's own delivery takes time too, as the model allows, but leaves room
// for a real timer to be late.
func (m *member) publish(call nodes.Call, update nodes.Message, deliver func()) {
	m.env.Broadcast(update)
	wait := m.delta
	if m.bug == EarlyAck {
		wait /= 2
	}
	m.env.After(m.delta/2, deliver)
	m.env.After(wait, func() { m.env.Reply(call, history.Null) })
}

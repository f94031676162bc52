// Package cluster is the contract between the run loop and whatever runs the
// nodes: the simulator, or agents on real hosts.
package cluster

import (
	"context"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/workloads"
)

// Cluster is a set of nodes whose founders are up and ready. One goroutine uses
// it, and only Next and Close may block.
type Cluster interface {
	// Now returns the time since the cluster was made, which is the history's time.
	Now() time.Duration
	// Invoke starts a client's operation. At most one Completed event follows;
	// the run loop handles timeouts, and ignores an answer that comes too late.
	Invoke(Call)
	// Apply starts a change. Exactly one Applied event follows, after the Up and
	// Down events that it causes. Changes to one node, and changes to the network,
	// take effect in the order given.
	Apply(Change)
	// Next returns the next event, or one of kind Idle once Now reaches until or ctx ends.
	Next(ctx context.Context, until time.Duration) Event
	// Measure returns what has been measured so far.
	Measure() Measurements
	// Close stops every node and removes all that the cluster made.
	Close() error
}

// Call is an operation on its way to a node.
type Call struct {
	// ID is unique in the run, and above zero.
	ID int
	// Client is the client's place. A place has one call at a time that has not
	// timed out, so a connection can belong to it.
	Client int
	// Op has Node and Timeout filled in.
	workloads.Op
}

// Action is a kind of change.
type Action uint8

// The actions. Each is harmless to a node that is already in that state.
const (
	SetNetwork Action = iota // make every link as Change.Network says, for nodes added later too
	SetClock                 // set the nodes' clocks, for restarted processes too
	Kill                     // end the nodes' processes at once, paused or not, and keep their data
	Restart                  // start killed or halted nodes again
	Pause
	Resume
	Add        // make hosts for new nodes and start them
	Remove     // kill the nodes for good and free their hosts
	FindLeader // answer in Event.Node, or say in Event.Text why no leader was found
	Affect     // give Change.Effect to the nodes, running or not
	CheckReady // answer in Event.Text why some running node, of the given ones if any, is not ready, or with ""
)

// Change is something for the cluster to do.
type Change struct {
	ID      int
	Action  Action
	Nodes   []string
	Network nemesis.Network
	Clock   nemesis.Clock
	// MidSend lets a Kill wait briefly for a moment between two sends, where the cluster can.
	MidSend bool
	// Aim, if it has a Moment, times a Kill. Of several nodes, each waits for its own moment.
	Aim nemesis.Aim
	// Effect is what Affect gives the nodes. With a Kill, it is part of the crash.
	Effect nemesis.Effect
}

// EventKind says which fields of an Event count.
type EventKind uint8

// The kinds of event.
const (
	Idle      EventKind = iota
	Completed           // ID, Outcome, Value (a node's answer), Text (why it is not OK)
	Applied             // ID; Err if the change could not be made, which fails the run
	Reported            // Node, F, Value: an event for the history
	Up                  // Node was added or restarted, and can be called
	Down                // Node was killed or removed; nothing more comes from it
	Halted              // Node stopped on purpose, with the reason in Text
	Broke               // Node misbehaved, which is a violation: F is the property, Text the message
	Warned              // Text is worth telling the user
	Failed              // Err: the harness cannot go on
)

// The properties of Broke events. After the first three, the node is down.
const (
	NodeExit     = "node-exit"
	NodePanic    = "node-panic"
	NodeLivelock = "node-livelock"
	LogPattern   = "log-pattern"
)

// Event is something that happened in the cluster. One node's events come in the
// order in which they happened.
//
// Beyond Err, the Applied event of a Kill or an Affect may tell the history more:
//
//   - Text, for a Kill with an aim, says what it hit, in words that follow "n1 killed",
//     such as "5 ms after it was about to write wal/0.wal".
//   - Text, for an Affect, says why it did nothing, such as that a command failed. For a
//     Kill with an effect it is as for any Kill.
//   - Value is the effect's own account, such as which files lost what.
type Event struct {
	Kind    EventKind
	Outcome history.Type
	ID      int
	Node    string
	F       string
	Value   history.Value
	Text    string
	Err     error
	// Traffic comes with the Applied event of a SetNetwork. It counts the packets or
	// messages that nodes sent over each link under a fault, since the last SetNetwork.
	Traffic map[nemesis.Pair]int
}

// Measurements are the worst conditions that a run met, whether by faults or not.
type Measurements struct {
	// Delay is the longest that a message between nodes took to reach its node.
	Delay time.Duration `json:"delay"`
	// Stall is the longest that the machine kept the controller, an agent or a node
	// from running when it should have. Pauses that the test asked for are left out.
	Stall time.Duration `json:"stall"`
	// ClockError is how far apart the hosts' clocks may be without any fault.
	ClockError time.Duration `json:"clock_error"`
	// Sent counts messages from nodes to nodes and services. Lost counts those that
	// never reached a node that ran all the while.
	Sent int `json:"sent"`
	Lost int `json:"lost"`
	// WithServices is the part of Sent that went to or came from a service.
	WithServices int `json:"with_services,omitempty"`
}

// Log takes one line of a node's log, with its time in the run. Any goroutine may call it.
type Log func(node string, at time.Duration, line string)

// Services answers a node's message to something that is not a node, such as
// lin-kv. It reports false if dest names no service; a nil reply means silence.
// Calls to it must not overlap.
type Services func(src, dest string, body []byte) (reply []byte, known bool)

// Package nodes defines a node that is written once and runs both in the
// simulator and as a real process.
//
// A node is an event-driven state machine. It starts no goroutines, does no I/O,
// reads no wall clock and does not depend on map order; its [Env] gives it all
// of that in a form that a seed repeats.
package nodes

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// Node is one member of a system. Its methods and timers never run at once.
type Node interface {
	// Start is called first. After a crash, a new Node is made and started.
	Start(env Env)
	// Receive handles a message from a node.
	Receive(from string, message Message)
	// Request handles a client's operation. The node answers it now or later,
	// with Env.Reply or Env.Refuse.
	Request(call Call)
}

// Message is what nodes send to each other: a struct, not a pointer, that
// encoding/json can carry. The simulator hands the very value to the receiver,
// so neither side may change its slices or maps afterwards.
type Message interface {
	// Type returns a name that no other message of the system has.
	Type() string
}

// Call is a client's operation.
type Call struct {
	// Client and ID tell the environment which operation an answer belongs to.
	Client string
	ID     int
	// F names the operation, such as "read".
	F string
	// Key and Value are its arguments, as the history shows them.
	Key, Value history.Value
}

// Env is a node's whole world. Only faultline implements it, and may add methods.
type Env interface {
	// ID returns the node's name.
	ID() string
	// Members returns the nodes that were there when this one first started,
	// itself included, oldest first. The caller must not change the slice.
	Members() []string
	// Founder reports whether the run began with this node; others came by churn.
	Founder() bool

	// Now reads the node's clock: the time since the run began, as clock faults
	// distort it. It can jump backwards, and below zero.
	Now() time.Duration
	// At calls f once the node's clock reads t or more.
	At(t time.Duration, f func())
	// After calls f once d has really passed, whatever the clock reads.
	After(d time.Duration, f func())
	// Rand returns the node's own random stream.
	Rand() *rand.Rand

	// Send sends a message. One that a node sends to itself meets no network fault.
	Send(to string, message Message)
	// Broadcast sends a message to every other node that is running now.
	Broadcast(message Message)

	// Reply says that the call succeeded, with its result if it has one.
	Reply(call Call, result history.Value)
	// Refuse says that the call has not taken effect and never will.
	Refuse(call Call, why string)

	// Save stores a value where it survives a crash and a power loss.
	Save(key string, value history.Value)
	// Load returns what was last saved under key, or written to the Disk, or Null.
	Load(key string) history.Value

	// Event adds an event at this node to the history, such as "deliver". The
	// event "leader", with a node's name, tells faults whom to aim at.
	Event(f string, value history.Value)
	// Halt stops the node on purpose. The history shows a crash, with the reason.
	// Whatever the node does after the call is ignored.
	Halt(reason string)
	// Logf adds a line to the node's log.
	Logf(format string, args ...any)
}

// System describes a kind of node.
type System struct {
	// Name names the system in results and reports.
	Name string
	// New makes a node that has not started.
	New func(Config) Node
	// Messages holds one value of each message type, so that a real process can decode them.
	Messages []Message
	// Stream asks for reliable, ordered links, like TCP: a partition delays
	// messages and loses none. Otherwise links are like UDP.
	Stream bool
}

// Config is what a test tells every node.
type Config struct {
	// Bug names the planted bug to switch on, if any.
	Bug string
	// Params holds the test's parameters. The node must not change the map.
	Params map[string]string
}

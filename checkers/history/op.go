// Package history holds the record of a run: what clients asked, what they were
// told, what nodes reported and which faults were injected, in real-time order.
package history

import (
	"strconv"
	"time"
)

// Type says what a line records about its operation.
type Type uint8

// The line types, with Jepsen's meanings.
const (
	// Invoke starts an operation.
	Invoke Type = iota
	// OK says that the operation took effect.
	OK
	// Fail says that the operation did not take effect and never will.
	Fail
	// Info says that the operation may take effect at any later time, or never.
	// Node events and faults have this type too.
	Info
)

var typeNames = [...]string{"invoke", "ok", "fail", "info"}

// String returns the type as a history file spells it.
func (t Type) String() string { return typeNames[t] }

// Process is the author of a line: a numbered client, a node or the nemesis.
type Process struct {
	// Client is the client's number. It is meaningful only if Name is empty.
	Client int
	// Name is a node's name or "nemesis".
	Name string
}

// IsClient reports whether the process is a client.
func (p Process) IsClient() bool { return p.Name == "" }

// IsNemesis reports whether the process is the fault injector.
func (p Process) IsNemesis() bool { return p.Name == Nemesis }

// String returns the client's number or the name.
func (p Process) String() string {
	if p.IsClient() {
		return strconv.Itoa(p.Client)
	}
	return p.Name
}

const (
	// Nemesis is the process name of the lines that record faults.
	Nemesis = "nemesis"
	// Settled is the F of the nemesis line which says that faults were healed,
	// the load stopped and the system was given its time to finish.
	Settled = "settled"
	// NoTime is the Time of a line that has none.
	NoTime time.Duration = -1
)

// Op is one line of a history.
type Op struct {
	// Index names the line in witnesses. It ascends, and may have gaps.
	Index int
	// Time is the time since the run began, or NoTime.
	Time time.Duration
	// Type says whether the line starts or completes its operation.
	Type Type
	// Final marks an operation that was invoked once the system had settled, as
	// Jepsen's :final? does. After a Settled line every operation counts as final.
	Final bool
	// Line is the line of the file that held it, or 0 if it was not read from one.
	Line int32
	// Process is the client, node or nemesis that the line belongs to.
	Process Process
	// Node is the node that a client spoke to, or at which an event happened.
	Node string
	// F names the operation or event, such as "read" or "deliver".
	F string
	// Key names the object operated on; it is Null where there is only one.
	Key Value
	// Value holds the arguments, the result or the event's details.
	Value Value
	// Error says why an operation did not succeed.
	Error string
}

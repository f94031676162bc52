// Package events names the lines of a history that no client wrote: what befalls a
// node, and what the nemesis does. The run loop writes them, and checkers, workloads
// and reports read them.
package events

import "github.com/faultline/faultline/checkers/history"

// The events that the harness records for every node.
const (
	Start = "start" // the node is up, for the first time or again
	Crash = "crash" // it is down; the value says why, unless a fault did it
	Left  = "left"  // it was stopped after its leave operation
)

// Leader is the event by which a node says who leads.
const Leader = "leader"

// The nemesis lines that mark the phases of a run, beside history.Settled.
const (
	Begin    = "begin"    // the load and the schedule begin
	Measured = "measured" // the last line: the conditions that the run met
)

// The beginnings of the nemesis lines that record faults; the kind's name follows.
const (
	StartFault = "start-"
	StopFault  = "stop-"
	SkipFault  = "skip-" // it never struck
)

// IsDown reports whether the line says that a node went down, by a crash or after its leave.
func IsDown(op *history.Op) bool { return !op.Process.IsClient() && (op.F == Crash || op.F == Left) }

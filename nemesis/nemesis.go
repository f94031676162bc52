// Package nemesis describes faults. With it a test writes the schedule that its nodes
// run under, inspects the one that a seed plans, and defines kinds of fault of its own.
// Package harness runs them.
package nemesis

import (
	"fmt"
	"strings"
	"time"
)

// Kind is a family of faults: a built-in one, or the name of a [Custom].
type Kind string

// The built-in kinds.
const (
	Partition Kind = "partition"
	Crash     Kind = "crash"
	Pause     Kind = "pause"
	Delay     Kind = "delay"
	Loss      Kind = "loss"
	Duplicate Kind = "duplicate"
	Reorder   Kind = "reorder"
	Clock     Kind = "clock"
	Churn     Kind = "churn"
	PowerLoss Kind = "power-loss"
	DiskError Kind = "disk-error"
	DiskSlow  Kind = "disk-slow"
	Corrupt   Kind = "corrupt"
)

// Shape says whom a fault hits, and for a partition, how. Each kind takes some of them.
type Shape string

// The shapes.
const (
	One      Shape = "one"
	Minority Shape = "minority"
	Majority Shape = "majority"
	All      Shape = "all"
	Leader   Shape = "leader"
	Halves   Shape = "halves"
	Bridge   Shape = "bridge"
	Ring     Shape = "ring"
	OneWay   Shape = "one-way"
	Flapping Shape = "flapping"
	Pair     Shape = "pair"
	Some     Shape = "some"
	Random   Shape = "random"
	Oldest   Shape = "oldest"
	Active   Shape = "active"
)

// Schedule is the faults of a run.
type Schedule []Fault

// Fault is one entry of a schedule. Its fields are the keys that a fault has in a test
// file. Only Kind is needed, and a field that the kind does not take is an error.
type Fault struct {
	Kind Kind
	// At is when it starts, from the start of the load. Without For, it lasts until the load ends.
	At, For time.Duration
	// Nodes names its victims. Without them, Draw seeds a choice of that Shape.
	Shape Shape
	Nodes []string
	Draw  uint32

	// Wait is the longest that it waits for the system to serve, or for After.
	Wait time.Duration
	// Optional lets it be left out if waiting has used up its time, and Brief
	// ends it early if the system stops serving and then serves again.
	Optional, Brief bool
	// After sets it off: "leader-change", "restart", or "log" for a line that matches Log. It strikes Later.
	After, Log string
	Later      time.Duration

	// Period is a flapping partition's or a strobing clock's time in each state.
	Period time.Duration
	// Delay and Jitter say how long messages or syncs take, and Chance what share of messages or calls is hit.
	Delay, Jitter time.Duration
	Chance        float64
	// Offset is how far a clock jumps, and Drift the seconds that it gains each second.
	Offset time.Duration
	Drift  float64

	// Forever keeps crashed nodes down, and MidSend crashes one in the middle of a broadcast.
	Forever, MidSend bool
	// Aim is the moment for which a crash waits, such as "before-sync". It strikes Hold after that.
	Aim  string
	Hold time.Duration
	// Mode is the form of a disk fault, such as "torn", and Files a pattern for those that it may damage.
	Mode, Files string

	// Join names a node that churn adds, and Depart says how one goes: "leave" or "crash".
	Join, Depart string
}

// String says when the fault strikes, and whom, as in "at 2s for 500ms: crash (one) n3".
func (f Fault) String() string {
	words := []string{"at", f.At.String()}
	if f.For > 0 {
		words = append(words, "for", f.For.String())
	}
	words[len(words)-1] += ": " + string(f.Kind)
	if f.Shape != "" {
		words = append(words, fmt.Sprintf("(%s)", f.Shape))
	}
	return strings.Join(append(words, f.Nodes...), " ")
}

// Package nemesis defines the kinds of fault and plans them. It is pure: a
// schedule is a function of the test and the seed, and backends apply it.
//
// A kind, such as crash, is a [Definition]. Its planner makes the [Fault] entries of
// a schedule, such as "at 2 s, for 1 s, a minority". When one falls due the run loop
// finds its victims, say n1 and n4, which makes it a [Strike], and calls the kind's
// Start with the [Stage], on which crash calls Kill. The history gets a [Line] once
// that has taken effect, and another when Stop has.
package nemesis

import (
	"time"

	"github.com/faultline/faultline/internal/text"
)

// Kind is a family of faults that users ask for by name.
type Kind string

// Shape says whom a fault hits, and for a partition, how.
type Shape string

// The shapes. Each kind takes some of them; see Kind.Shapes.
const (
	One      Shape = "one"
	Minority Shape = "minority"
	Majority Shape = "majority"
	All      Shape = "all"
	Leader   Shape = "leader"
	Halves   Shape = "halves"
	Bridge   Shape = "bridge"   // Nodes is an order: two halves, and the middle node reaches both
	Ring     Shape = "ring"     // Nodes is an order: each node reaches a different majority
	OneWay   Shape = "one-way"  // nothing that Nodes send reaches the others
	Flapping Shape = "flapping" // the cut comes and goes every Period
	OnePair  Shape = "pair"     // the link from Nodes[0] to Nodes[1]
	Some     Shape = "some"     // about half of the directed links, chosen by Draw
	Random   Shape = "random"
	Oldest   Shape = "oldest"
	Active   Shape = "active" // a node that has finished joining, if there is one
)

// Fault is one entry of a schedule. Whom it hits stays symbolic, in Shape and
// Draw, unless Nodes names them; the history records whom it did hit.
type Fault struct {
	Kind  Kind          `json:"kind" yaml:"kind" required:"true" doc:"The kind of fault."`
	At    text.Duration `json:"at" yaml:"at" doc:"When it starts, from the start of the load."`
	For   text.Duration `json:"for,omitempty" yaml:"for,omitempty" doc:"How long it lasts; without it, until the load ends."`
	Shape Shape         `json:"shape,omitempty" yaml:"shape,omitempty" doc:"Whom it hits, and for a partition, how."`
	Nodes []string      `json:"nodes,omitempty" yaml:"nodes,omitempty,flow" doc:"The nodes that it hits; for a partition, one side."`
	Draw  uint32        `json:"draw,omitempty" yaml:"draw,omitempty" doc:"Seeds the choice of victims."`

	Wait     text.Duration `json:"wait,omitempty" yaml:"wait,omitempty" doc:"The longest that it waits for the system to serve, which puts later faults back too; with after, for that to happen."`
	Optional bool          `json:"optional,omitempty" yaml:"optional,omitempty" doc:"It is left out if waiting has put it beyond the end of the load, which otherwise goes on for it. An optional crash never adds its victims to another's."`
	Brief    bool          `json:"brief,omitempty" yaml:"brief,omitempty" doc:"It ends early if the system stops serving and then serves again."`
	After    Trigger       `json:"after,omitempty" yaml:"after,omitempty" doc:"What sets it off, from its time on: leader-change, restart or log."`
	Log      string        `json:"log,omitempty" yaml:"log,omitempty" doc:"The regular expression for the log line that sets it off."`
	Later    text.Duration `json:"later,omitempty" yaml:"later,omitempty" doc:"How long after it was set off it strikes."`

	Period text.Duration `json:"period,omitempty" yaml:"period,omitempty" doc:"A flapping partition's or a strobing clock's time in each state."`
	Delay  text.Duration `json:"delay,omitempty" yaml:"delay,omitempty" doc:"The mean delay, how long a reordered message is held, or how long a slow sync takes."`
	Jitter text.Duration `json:"jitter,omitempty" yaml:"jitter,omitempty" doc:"How far the delay varies either way."`
	Chance float64       `json:"chance,omitempty" yaml:"chance,omitempty" doc:"The share of messages that are lost, duplicated or reordered, or of disk calls that fail."`

	Offset text.Duration `json:"offset,omitempty" yaml:"offset,omitempty" doc:"How far the clock jumps; with period, back and forth."`
	Drift  float64       `json:"drift,omitempty" yaml:"drift,omitempty" doc:"Seconds that the clock gains each second."`

	Forever bool          `json:"forever,omitempty" yaml:"forever,omitempty" doc:"The crashed nodes never restart."`
	MidSend bool          `json:"mid-send,omitempty" yaml:"mid-send,omitempty" doc:"On sim, crash between two sends of the node's next broadcast."`
	Aim     Moment        `json:"aim,omitempty" yaml:"aim,omitempty" doc:"The moment for which a crash waits, such as before-write."`
	Hold    text.Duration `json:"hold,omitempty" yaml:"hold,omitempty" doc:"How long the node runs on after that moment, with the thread that reached it held."`

	Mode  string `json:"mode,omitempty" yaml:"mode,omitempty" doc:"Which form of a disk fault: clean or torn; writes, syncs or full; flip or truncate."`
	Files string `json:"files,omitempty" yaml:"files,omitempty" doc:"A pattern, such as *.wal, for the files that corrupt may damage."`

	Join   string    `json:"join,omitempty" yaml:"join,omitempty" doc:"Churn: the name of a node that arrives."`
	Depart Departure `json:"depart,omitempty" yaml:"depart,omitempty" doc:"Churn: how a node goes, leave or crash."`
}

// Schedule is a run's faults, in order of their start.
type Schedule []Fault

// End returns when the fault stops in a load of the given length.
func (f Fault) End(load time.Duration) time.Duration {
	if f.For == 0 {
		return load
	}
	return min(load, f.At.D()+f.For.D())
}

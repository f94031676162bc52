//go:build linux && amd64

package exact

import (
	"encoding/gob"
	"errors"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/nodes"
)

// Job is what the supervisor needs to know of a run.
type Job struct {
	Seed     uint64
	Founders []string
	// Test is a test file with only the keys that the nodes depend on. The controller reads it,
	// so any other key would disturb a run when shrinking changed it.
	Test []byte
	// Stream is as in launch.Run. Disks says that faults or aims concern the nodes' files, and Strict how.
	Stream, Disks, Strict bool
	// Patience is how long a thread may compute without a system call, in real time.
	Patience time.Duration

	// Start fills in the rest.
	CPU                          int
	RecordSteps, Watches, Traces bool
}

type verb uint8

const (
	verbNone verb = iota
	verbNext
	verbMeasure
	verbClose
)

// A request goes from the run loop to the supervisor, or from there to the controller.
type request struct {
	// Orders are carried out first.
	Orders []order
	Verb   verb
	Until  time.Duration
}

// An order has one of its fields set.
type order struct {
	Call   *cluster.Call
	Change *cluster.Change
}

func (o order) giveTo(c cluster.Cluster) {
	if o.Call != nil {
		c.Invoke(*o.Call)
	} else {
		c.Apply(*o.Change)
	}
}

// A reply goes the other way. The controller sends one for each event and each line of a log.
type reply struct {
	Now     time.Duration
	Logs    []logLine
	Watched []watchedLine
	Traced  []tracedMessage
	// Event has its Err in EventProblem.
	Event        cluster.Event
	EventProblem *problem
	// Answers says that this answers the start, a verbMeasure or a verbClose.
	Answers  bool
	Measured cluster.Measurements
	Problem  *problem
}

type logLine struct {
	Node, Text string
	At         time.Duration
}

type watchedLine struct {
	Sent bool
	Line []byte
}

// Trace is told of each message between programs, as on the simulator.
type Trace = func(from, to string, message nodes.Message, sent, received time.Duration)

// A tracedMessage is a nodes.Message that has been encoded already.
type tracedMessage struct {
	From, To, Kind string
	Body           []byte
	Sent, Received time.Duration
}

func (m tracedMessage) Type() string                 { return m.Kind }
func (m tracedMessage) MarshalJSON() ([]byte, error) { return m.Body, nil }

func (r *reply) setEvent(event cluster.Event) {
	r.EventProblem, event.Err = describe(event.Err), nil
	r.Event = event
}

func (r *reply) event() cluster.Event {
	event := r.Event
	event.Err = r.EventProblem.error()
	return event
}

// A problem is an error on its way between processes. It stays the user's mistake if it was one.
type problem struct {
	Text      string
	Mistake   bool
	File, Key string
	Line      int
}

func describe(err error) *problem {
	if err == nil {
		return nil
	}
	if mistake, is := errors.AsType[*spec.Error](err); is {
		return &problem{Text: mistake.Err.Error(), Mistake: true, File: mistake.File, Key: mistake.Key, Line: mistake.Line}
	}
	return &problem{Text: err.Error()}
}

func (p *problem) error() error {
	switch {
	case p == nil:
		return nil
	case p.Mistake:
		return &spec.Error{File: p.File, Line: p.Line, Key: p.Key, Err: errors.New(p.Text)}
	}
	return errors.New(p.Text)
}

var registerEffects = sync.OnceFunc(func() {
	for _, effect := range []nemesis.Effect{nemesis.Custom{}, nemesis.Outage{}, nemesis.Damage{}, nemesis.DiskChange{}} {
		gob.Register(effect)
	}
})

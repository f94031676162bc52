package nemesis

import "time"

// Moment is a point in a node's work at which a crash is most likely to show a bug.
type Moment string

// The moments. Those of files concern any file under the node's data folder.
const (
	BeforeWrite  Moment = "before-write"
	AfterWrite   Moment = "after-write"
	BeforeSync   Moment = "before-sync"
	AfterSync    Moment = "after-sync"
	BeforeRename Moment = "before-rename"
	AfterRename  Moment = "after-rename"
	// AfterAck is when a client hears that an update succeeded. The run loop sees to it.
	AfterAck Moment = "after-ack"
)

var moments = []Moment{BeforeWrite, AfterWrite, BeforeSync, AfterSync, BeforeRename, AfterRename, AfterAck}

// Aim asks a backend to time a kill. The first thread to reach the moment is held
// there, and the whole node is killed Hold later. A real crash could leave the same
// state, since any thread may be descheduled for that long.
type Aim struct {
	Moment Moment        `json:"moment"`
	Hold   time.Duration `json:"hold,omitempty"`
	// Patience bounds the wait for the moment, after which the kill is a plain one.
	Patience time.Duration `json:"patience"`
	// Draw seeds any further choice, such as which of the next few calls to take.
	Draw uint32 `json:"draw,omitempty"`
}

package nemesis

import (
	"math"
	"time"

	"github.com/faultline/faultline/internal/text"
)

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

// AimPatience returns how long an aimed crash waits for its moment, in a load of the given length.
func AimPatience(load time.Duration) time.Duration { return min(time.Second, load/10) }

// aimDeck has each moment as often as it is worth trying; "" is no aim. A held write lets an
// early answer overtake it, and few systems rename a file within any one second.
var aimDeck = []Moment{
	BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite, BeforeWrite,
	AfterSync, AfterSync, AfterSync, AfterSync, AfterSync, BeforeSync, BeforeSync, AfterWrite, AfterWrite,
	BeforeRename, AfterRename, AfterAck, AfterAck, "", "", "",
}

// aimAll aims most of a kind's crashes, where the nodes have files to aim at.
func (p Planning) aimAll(faults []Fault) []Fault {
	// A hold must let the other threads answer a client, and end before a periodic flush mends the harm.
	const shortestHold, longestHold = 2 * time.Millisecond, 30 * time.Millisecond
	if !p.Aims {
		return faults
	}
	for i := range faults {
		f := &faults[i]
		f.Aim = aimDeck[p.Rand.IntN(len(aimDeck))]
		if f.Aim != "" && f.Aim != AfterAck {
			hold := float64(shortestHold) * math.Pow(float64(longestHold/shortestHold), p.Rand.Float64())
			f.Hold = text.Duration(time.Duration(hold).Round(time.Millisecond))
		}
	}
	return faults
}

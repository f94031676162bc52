package loop

import (
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// Conditions is the value of a history's last line: what the run met. With it, a
// stored run can be judged again from its history alone.
type Conditions struct {
	cluster.Measurements
	// Skew is the widest difference between two clocks that faults caused.
	Skew time.Duration `json:"skew,omitempty"`
	// Pause is the longest pause.
	Pause time.Duration `json:"pause,omitempty"`
	// AskedDelay is the longest delay that faults asked for, and AskedLoss says that
	// they cut links or dropped messages. What goes beyond is the machine's doing.
	AskedDelay time.Duration `json:"asked_delay,omitempty"`
	AskedLoss  bool          `json:"asked_loss,omitempty"`
	// Starved are the kinds of operation that never succeeded, and Unfinished the
	// nodes whose final operations did not.
	Starved     []string `json:"starved,omitempty"`
	Unfinished  []string `json:"unfinished,omitempty"`
	Warnings    []string `json:"warnings,omitempty"`
	Interrupted bool     `json:"interrupted,omitempty"`
	// Refusing are the nodes that left their final operations to others, as followers may.
	Refusing []string `json:"refusing,omitempty"`
	// MissedTurns counts the turns that found no node to call.
	MissedTurns int `json:"missed_turns,omitempty"`
	// Effects is nil in a history from a release that did not test recovery.
	Effects *Effects `json:"effects,omitempty"`
	// Recovery is nil if the run ended before it was tested.
	Recovery *outcome.Recovery `json:"recovery,omitempty"`
	// Failure is the error of the harness that ended the run, if one did.
	Failure string `json:"failure,omitempty"`
	// Unmeasured says that the run was killed before it could write this line.
	Unmeasured bool `json:"-"`
}

// Effects is the proof of what faults did. Its maps are by position in the schedule.
type Effects struct {
	// Met counts the packets or messages that each link fault met.
	Met map[int]int `json:"met,omitempty"`
	// Skipped says why a fault never struck.
	Skipped map[int]string `json:"skipped,omitempty"`
	// Serving counts the faults that struck while the system was serving.
	Serving int `json:"serving"`
	// Called says that clients acted on their turns, without which there is no service to see.
	Called bool `json:"called,omitempty"`
}

// notice takes in the worst link that faults have asked for.
func (c *Conditions) notice(worst nemesis.Link) {
	c.AskedLoss = c.AskedLoss || worst.Cut || worst.Loss > 0
	c.AskedDelay = max(c.AskedDelay, worst.Delay+worst.Jitter+worst.Hold)
}

// measureSkew is called around each change to the clocks, as between two changes
// their differences are widest at one end.
func (r *run) measureSkew() {
	var low, high time.Duration
	first := true
	for _, m := range r.order {
		clock := r.clockOf(m.name)
		least, most := clock.Offset+min(0, clock.Strobe), clock.Offset+max(0, clock.Strobe)
		if first {
			low, high, first = least, most, false
		}
		low, high = min(low, least), max(high, most)
	}
	r.conditions.Skew = max(r.conditions.Skew, high-low)
}

package nemesis

import "time"

// Link is what faults do to the traffic of one directed pair of nodes. The zero
// value is a healthy link.
type Link struct {
	// Cut drops everything silently.
	Cut bool `json:"cut,omitempty"`
	// Each packet is held for a time within Delay ± Jitter, and never under zero.
	Delay  time.Duration `json:"delay,omitempty"`
	Jitter time.Duration `json:"jitter,omitempty"`
	// Loss, Duplicate and Reorder are the chances of each fate, from 0 to 1.
	Loss      float64 `json:"loss,omitempty"`
	Duplicate float64 `json:"duplicate,omitempty"`
	Reorder   float64 `json:"reorder,omitempty"`
	// Hold is how much longer a reordered packet is held, so that later ones pass it.
	Hold time.Duration `json:"hold,omitempty"`
}

// Pair is a directed pair of nodes.
type Pair struct{ From, To string }

// Clock is what faults do to one node's clock, from the moment that it is set.
// The zero value is the true time.
type Clock struct {
	// Offset is added to the true time.
	Offset time.Duration `json:"offset,omitempty"`
	// Drift adds this many seconds to the offset each second, without a jump.
	Drift float64 `json:"drift,omitempty"`
	// Strobe is added during every second Period, beginning with the first.
	Strobe time.Duration `json:"strobe,omitempty"`
	Period time.Duration `json:"period,omitempty"`
}

// OffsetAfter returns how far the clock is from the true time, a while after it was set.
func (c Clock) OffsetAfter(elapsed time.Duration) time.Duration {
	offset := c.Offset + time.Duration(c.Drift*float64(elapsed))
	if c.Period > 0 && elapsed/c.Period%2 == 0 {
		offset += c.Strobe
	}
	return offset
}

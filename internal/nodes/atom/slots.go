package atom

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nodes/cup"
)

// entry is what one node sent for a slot.
type entry struct {
	sender        string
	messages      []history.Value
	joins, leaves bool
}

// slot holds what has arrived for a slot, in order of sender, and once the slot
// has ended, the trials of those from whom nothing came.
type slot struct {
	entries  []entry
	suspects []*trial
}

func (s *slot) find(sender string) (int, bool) {
	return slices.BinarySearchFunc(s.entries, sender, func(e entry, name string) int { return cmp.Compare(e.sender, name) })
}

// world returns the nodes that must speak in the next slot: the paper's
// alive[s] ∪ joiners[s+1].
func (s *slot) world() []string {
	world := make([]string, 0, len(s.entries))
	for _, e := range s.entries {
		if !e.leaves {
			world = append(world, e.sender)
		}
	}
	return world
}

func (n *node) slot(number int64) *slot {
	s := n.slots[number]
	if s == nil {
		s = &slot{}
		n.slots[number] = s
	}
	return s
}

func (n *node) hasEnded(number int64) bool { return n.ended >= max(number, n.joinSlot) }

func (n *node) record(number int64, e entry) {
	switch {
	case number < n.joinSlot-1:
	case n.hasEnded(number):
		n.env.Logf("the message of %s for slot %d came after that slot had ended", e.sender, number)
	default:
		s := n.slot(number)
		if at, found := s.find(e.sender); !found {
			s.entries = slices.Insert(s.entries, at, e)
		}
	}
}

// awaitEndOfSlot waits until the next slot's message from the slowest clock, over
// the slowest link, must have come.
func (n *node) awaitEndOfSlot() {
	number := n.ended + 1
	deadline := n.startOf(number+1) + n.delta + n.gamma + 1
	if n.bug == IgnoresSkew {
		deadline -= n.gamma
	}
	n.env.At(deadline, func() {
		n.advanceTo(number + 1)
		if !n.leaving() {
			n.endSlot(number)
			n.awaitEndOfSlot()
		}
	})
}

func (n *node) endSlot(number int64) {
	n.ended = number
	s := n.slot(number)
	for _, before := range n.slot(number - 1).entries {
		if _, heard := s.find(before.sender); !heard && !before.leaves && n.bug != NoConsensus {
			s.suspects = append(s.suspects, n.accuse(before.sender, number))
			n.tellRunning(before.sender, (*cup.Instance).NoteFailure)
		}
	}
	for _, t := range n.trials {
		n.abstainIfDue(t)
	}
	n.deliver()
	n.forgetTrials()
}

// deliver is the paper's members action, for every slot that is ready.
func (n *node) deliver() {
	for n.ready(n.reported + 1) {
		n.reported++
		s := n.slots[n.reported]
		for _, e := range s.entries {
			if e.joins || e.leaves || n.failedBy(e.sender, n.reported) {
				continue
			}
			if at, found := s.find(n.env.ID()); found && n.bug == PublishedBuffer {
				e = s.entries[at]
			}
			for _, message := range e.messages {
				n.env.Event("deliver", message)
			}
		}
		// The slot itself is kept for one more, as it says who must speak in the next.
		delete(n.slots, n.reported-1)
	}
	n.leaveIfDue()
}

// ready reports whether a slot's members are settled. A sender that crashed after
// reaching only some nodes is missed by the others one slot later, so that slot
// must have ended too, and its trials with it.
func (n *node) ready(number int64) bool {
	last := number + 1
	switch n.bug {
	case EarlyDelivery:
		last = number
	case JoinsStall:
		if s := n.slots[number]; s != nil && slices.ContainsFunc(s.entries, func(e entry) bool { return e.joins }) {
			last++
		}
	}
	if n.ended < last {
		return false
	}
	for ; number <= last; number++ {
		if slices.ContainsFunc(n.slots[number].suspects, func(t *trial) bool { return t.status != done }) {
			return false
		}
	}
	return true
}

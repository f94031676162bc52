package atom

import (
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nodes/cup"
)

type status uint8

const (
	idle status = iota
	requested
	running
	done
)

// trial is the instance of CUP that decides in which slot a suspect failed.
type trial struct {
	*cup.Instance
	node    *node
	suspect string
	status  status
	// lowest is the lowest slot that a cup-init has named, this node's own included.
	lowest  int64
	verdict int64
	// lastSlot is the last slot in which this node could come to suspect the same node.
	lastSlot int64
}

func (t *trial) Entered(int) {}

func (t *trial) Decided(slot int64) {
	t.status, t.verdict = done, slot
	t.node.env.Logf("agreed that %s failed in slot %d", t.suspect, slot)
}

func (n *node) findTrial(suspect string) *trial {
	for _, t := range n.trials {
		if t.suspect == suspect {
			return t
		}
	}
	return nil
}

// trial returns the suspect's trial, which the first word of it opens. Whoever began
// it had ended a slot s, so every clock has reached s+1, the last slot for a suspicion.
func (n *node) trial(suspect string) *trial {
	t := n.findTrial(suspect)
	if t == nil {
		t = &trial{node: n, suspect: suspect, lowest: never, verdict: never, lastSlot: max(n.current, n.clockSlot())}
		t.Instance = cup.NewInstance(suspect, n.env, t)
		n.trials = append(n.trials, t)
	}
	return t
}

// forgetTrials drops the trials that no undelivered slot can depend on. A straggling
// message may open one again, to no effect but another abstention.
func (n *node) forgetTrials() {
	n.trials = slices.DeleteFunc(n.trials, func(t *trial) bool {
		return (t.status == idle || t.status == done) && t.lastSlot < n.reported
	})
}

func (n *node) failedBy(sender string, slot int64) bool {
	t := n.findTrial(sender)
	return t != nil && t.verdict <= slot
}

// accuse proposes the slot that has just ended as the one in which the suspect failed.
func (n *node) accuse(suspect string, number int64) *trial {
	t := n.trial(suspect)
	if !t.Dormant() {
		return t // only after a late message has brought a suspect back
	}
	n.env.Logf("suspects %s in slot %d", suspect, number)
	t.status, t.lowest = running, min(t.lowest, number)
	t.Propose(number, n.slots[number].world())
	n.env.Broadcast(cupInit{suspect, number})
	if n.bug == PublishedEarlyLeave {
		return t
	}
	// A fast clock's leave message for a later slot can arrive before this one ends.
	for later := number + 1; n.slots[later] != nil; later++ {
		for _, e := range n.slots[later].entries {
			if e.leaves {
				t.NoteOut(e.sender)
			}
		}
	}
	return t
}

func (n *node) tellRunning(peer string, tell func(*cup.Instance, string)) {
	for _, t := range n.trials {
		if t.status == running {
			tell(t.Instance, peer)
		}
	}
}

// summon handles another node's cup-init: this one must propose or abstain.
func (n *node) summon(t *trial, slot int64) {
	lower := t.lowest != never && slot < t.lowest
	if t.status == idle || lower && (t.status == requested || n.bug == PublishedLateInit) {
		t.status, t.lowest = requested, slot
		n.abstainIfDue(t)
	}
}

// abstainIfDue abstains once it is too late to suspect the node: suspicions of one
// node are at most one slot apart.
func (n *node) abstainIfDue(t *trial) {
	if t.status == requested && n.hasEnded(t.lowest+1) && n.bug != NeverAbstains {
		t.status = done
		t.Abstain()
	}
}

// stopAsSuspect makes a false suspicion true, as the paper's section 7.7 suggests.
func (n *node) stopAsSuspect(accuser string, slot int64) {
	n.env.Event("false-suspicion", history.Text(accuser))
	n.env.Halt(fmt.Sprintf("falsely suspected by %s, which missed its message for slot %d", accuser, slot))
}

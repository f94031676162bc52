package cristian

import (
	"fmt"
	"math"
	"time"
)

// never is a clock time that no run reaches, with room to subtract from it.
const never time.Duration = math.MaxInt64 / 2

type taskKind string

const (
	heartbeatTask taskKind = "heartbeat"
	newGroupTask  taskKind = "new_gp"
	presentTask   taskKind = "present"
)

// task must start between d_u before its deadline and the deadline.
type task struct {
	kind     taskKind
	deadline time.Duration
	round    *round
}

// nextTask returns the task with the earliest deadline.
func (n *node) nextTask() task {
	next := task{kind: heartbeatTask, deadline: n.heartbeat}
	for _, r := range n.inbox {
		if r.announced && !r.answered && r.stamp < next.deadline {
			next = task{newGroupTask, r.stamp, r}
		}
		if len(r.present) > 0 && r.stamp+n.notice < next.deadline {
			next = task{presentTask, r.stamp + n.notice, r}
		}
	}
	return next
}

// opens returns the clock time from which the task may run.
func (n *node) opens(t task) time.Duration {
	if n.bug == ReversedApt && t.kind != heartbeatTask {
		return min(n.env.Now(), t.deadline)
	}
	return t.deadline - n.uncertainty
}

func (n *node) setAlarm() {
	next := n.nextTask()
	at := n.opens(next)
	if next.deadline == never || at >= n.alarm {
		return
	}
	n.alarm = at
	n.env.At(at, func() {
		if n.alarm != at {
			return // an earlier alarm took this one's place
		}
		n.alarm = never
		if n.runDueTasks() {
			n.setAlarm()
		}
	})
}

// runDueTasks runs tasks in deadline order, and reports whether the node is still
// up. One that misses a deadline removes itself, as the others count it out.
func (n *node) runDueTasks() bool {
	for {
		t := n.nextTask()
		opens := n.opens(t)
		now := n.env.Now()
		switch {
		case now < opens:
			return true
		case now <= t.deadline:
			n.run(t)
		case n.bug == NoSelfRemoval:
			n.skip(t)
		default:
			n.env.Halt(fmt.Sprintf("missed a %s deadline by %v", t.kind, now-t.deadline))
			return false
		}
	}
}

func (n *node) run(t task) {
	switch t.kind {
	case heartbeatTask:
		n.beat()
	case newGroupTask:
		n.answerNewGroup(t.round)
	case presentTask:
		n.closeRound(t.round)
	}
}

// skip carries on after a missed deadline, without the broadcast that is too late.
func (n *node) skip(t task) {
	switch t.kind {
	case heartbeatTask:
		n.heartbeat += n.period
	case newGroupTask:
		t.round.answered, n.heartbeat = true, t.deadline+n.period
	case presentTask:
		n.closeRound(t.round)
	}
}

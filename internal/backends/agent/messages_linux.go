package agent

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/wire"
)

// This file serves a node that speaks JSON lines. Its messages to other nodes go
// straight to their agents, by the relay. All the rest go up to the controller.

const (
	// eventBacklogBytes is how far the controller may lag before the node has to wait.
	eventBacklogBytes = 4 << 20
	// pauseMargin allows for a stall notice that is read a little after it was written.
	pauseMargin = 50 * time.Millisecond
)

// An inbox is the node's standard input, and what is needed to measure how long messages take to get there.
type inbox struct {
	mu    sync.Mutex
	stdin *stdio.Writer // nil while the node is down
	// early holds the messages that came before the first start, from nodes that started sooner.
	early   []byte
	started bool
	// complained is set once the controller has been told that the node does not read its input.
	complained bool

	paused    bool
	resumedAt time.Duration
	// waitingSince is when the first message that waits for a pause to end was sent, or 0.
	waitingSince time.Duration
	// halt is the reason that the node gave, if it has asked to stop.
	halt *string
}

func (n *node) openInbox(stdin *stdio.Writer, init []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stdin, n.started, n.halt = stdin, true, nil
	n.write(append(init, n.early...))
	n.early = nil
}

func (n *node) closeInbox() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stdin != nil {
		n.stdin.Close()
	}
	if n.paused {
		n.resumedAt = n.agent.now()
	}
	n.stdin, n.paused, n.waitingSince = nil, false, 0
}

func (n *node) write(line []byte) {
	if _, err := n.stdin.Write(line); errors.Is(err, stdio.ErrFull) {
		n.dropped.Add(1)
		if !n.complained {
			n.complained = true
			n.agent.out.send(Event{Kind: Misbehaved, Problem: stdio.Deaf()})
		}
	}
}

// input passes on a line from the controller, or from the node to itself.
func (n *node) input(line []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stdin != nil {
		n.write(line)
	}
}

// deliver passes on a line from another node.
func (n *node) deliver(line []byte, sentAt time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.stdin != nil:
		n.write(line)
		storeMax(&n.worstDelay, n.agent.now()-sentAt)
		if n.paused && (n.waitingSince == 0 || sentAt < n.waitingSince) {
			n.waitingSince = sentAt
		}
	case n.started: // the node has crashed, so the message is lost
	case len(n.early) < stdio.MaxUnreadBytes:
		n.early = append(n.early, line...)
	default:
		n.dropped.Add(1)
	}
}

func (n *node) delay() time.Duration { return time.Duration(n.worstDelay.Load()) }

// setPaused also counts a pause towards the delay of the messages that waited for its end.
func (n *node) setPaused(paused bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.paused && !paused {
		if n.resumedAt = n.agent.now(); n.waitingSince != 0 {
			storeMax(&n.worstDelay, n.resumedAt-n.waitingSince)
		}
		n.waitingSince = 0
	}
	n.paused = paused
}

// wasPaused reports whether a pause fault was in force at any time in the last period.
func (n *node) wasPaused(period time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.paused || n.resumedAt > 0 && n.agent.now()-period < n.resumedAt+pauseMargin
}

func (n *node) takeHalt() *string {
	n.mu.Lock()
	defer n.mu.Unlock()
	reason := n.halt
	n.halt = nil
	return reason
}

// readMessages reads the node's standard output until it ends.
func (n *node) readMessages(l *life, stdout io.Reader) {
	out := n.agent.out
	stdio.Listener{
		Message: func(m stdio.Message) {
			if !l.muted.Load() {
				n.route(l, m)
				out.queue.WaitBelow(eventBacklogBytes)
			}
		},
		Problem: func(p stdio.Problem) { out.send(Event{Kind: Misbehaved, Problem: p}) },
		Text:    func(line []byte) { n.agent.log.write("stdout", line[:min(len(line), logLineBytes)]) },
		Paused:  n.wasPaused,
	}.Listen(stdout)
}

func (n *node) route(l *life, m stdio.Message) {
	switch {
	case m.Dest == wire.Harness:
		n.notice(l, m)
		return
	case m.Dest == n.name:
		n.sent.Add(1)
		n.input(m.Line())
		return
	case !wire.IsClient(m.Dest):
		if count, known := n.agent.relay.Send(m.Dest, m.Line()); known {
			n.sent.Add(int64(count))
			return
		}
	}
	n.agent.out.send(Event{Kind: Printed, Message: m})
}

// notice takes a message to faultline itself: an event for the history, a halt, or a stall that the node has measured.
func (n *node) notice(l *life, m stdio.Message) {
	notice, problem := m.Notice()
	switch {
	case problem.Kind != 0:
		n.agent.out.send(Event{Kind: Misbehaved, Problem: problem})
	case notice.Type == wire.EventNotice:
		n.agent.out.send(Event{Kind: Noticed, Notice: &notice})
	case notice.Type == wire.HaltNotice:
		l.muted.Store(true)
		n.mu.Lock()
		n.halt = &notice.Reason
		n.mu.Unlock()
		go n.end(l, func() Event { return Event{Kind: Halted, Text: notice.Reason} })
	case !n.wasPaused(time.Duration(notice.Nanos)): // a pause that the test made is no stall
		n.agent.stalls.Note(time.Duration(notice.Nanos))
	}
}

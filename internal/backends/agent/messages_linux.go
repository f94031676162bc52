package agent

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/wire"
)

const (
	// eventBacklogBytes is how far the controller may lag before the node has to wait.
	eventBacklogBytes = 4 << 20
	// pauseMargin allows for a stall notice that is read a little after it was written.
	pauseMargin = 50 * time.Millisecond
)

// An inbox is the way into a node that speaks JSON lines.
type inbox struct {
	mu    sync.Mutex
	stdin *stdio.Writer // nil while the node is down
	// early holds what came before the first start, from founders that were quicker.
	early   []byte
	started bool
	// complained is set once the controller has been told that the node does not read its input.
	complained bool

	paused    bool
	resumedAt time.Duration
	// waitingSince is when the first message that waits for a pause to end was sent, or 0.
	waitingSince time.Duration
	halt         *string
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

// input passes on a line that did not cross the network.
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
		raise(&n.worstDelay, n.agent.now()-sentAt)
		if n.paused && (n.waitingSince == 0 || sentAt < n.waitingSince) {
			n.waitingSince = sentAt
		}
	case n.started:
	case len(n.early) < stdio.MaxUnreadBytes:
		n.early = append(n.early, line...)
	default:
		n.dropped.Add(1)
	}
}

func (n *node) delay() time.Duration { return time.Duration(n.worstDelay.Load()) }

func (n *node) setPaused(paused bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.paused && !paused {
		if n.resumedAt = n.agent.now(); n.waitingSince != 0 {
			raise(&n.worstDelay, n.resumedAt-n.waitingSince)
		}
		n.waitingSince = 0
	}
	n.paused = paused
}

// wasPaused reports whether the test kept the node from running in the last while.
func (n *node) wasPaused(while time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.paused || n.resumedAt > 0 && n.agent.now()-while < n.resumedAt+pauseMargin
}

func (n *node) takeHalt() *string {
	n.mu.Lock()
	defer n.mu.Unlock()
	reason := n.halt
	n.halt = nil
	return reason
}

// hear reads the node's standard output.
func (n *node) hear(l *life, stdout io.Reader) {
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
	case !n.wasPaused(time.Duration(notice.Nanos)):
		n.agent.stalls.Note(time.Duration(notice.Nanos))
	}
}

package simprogram

import (
	"errors"
	"fmt"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/nodes"
)

// body is a message between programs: a JSON object.
type body []byte

func (b body) Type() string { return gjson.GetBytes(b, "type").String() }

func (b body) MarshalJSON() ([]byte, error) { return b, nil }

// passedOn is a message whose src is not its sender, as when a node hands on a client's request.
type passedOn struct {
	body
	src string
}

func (n *node) envelope(m stdio.Message) nodes.Message {
	if m.Src == "" || m.Src == n.host.ID() {
		return body(m.Body)
	}
	return passedOn{m.Body, m.Src}
}

// hear sends a message that the process printed on its way.
func (n *node) hear(m stdio.Message) {
	n.system.Watch(true, m.Line())
	if m.Dest != wire.Harness && !wire.IsClient(m.Dest) && !n.greeted && !n.asking {
		n.asking = true
		n.releaseHeld()
	}
	switch {
	case m.Dest == wire.Harness:
		n.hearNotice(m)
	case m.Dest == wire.Everyone:
		n.host.Broadcast(n.envelope(m))
	case wire.IsClient(m.Dest):
		n.hearReply(m)
	case n.host.TrySend(m.Dest, n.envelope(m)):
	case n.system.homes[m.Dest] == "":
		n.host.Travel(func() { n.serve(m) })
	}
}

func (n *node) hearNotice(m stdio.Message) {
	if n.system.Lockstep && body(m.Body).Type() == doneNotice {
		n.hearDone(m)
		return
	}
	switch notice, problem := m.Notice(); {
	case problem.Kind != 0:
		n.complain(problem)
	case notice.Type == wire.EventNotice:
		n.host.Event(notice.F, notice.Value)
	case notice.Type == wire.HaltNotice:
		n.host.Halt(notice.Reason)
	}
}

func (n *node) hearReply(m stdio.Message) {
	if answers, err := m.AnswersInit(); answers && !n.greeted {
		if err != nil {
			n.fail(fmt.Errorf("%s never became ready: %w", n.host.ID(), err))
			return
		}
		n.greeted = true
		n.releaseHeld()
		return
	}
	completed, awaited := n.system.calls.Reply(m)
	if !awaited {
		n.complain(stdio.Stray(m))
		return
	}
	if problem := stdio.Malformed(completed.Text); problem.Kind != 0 {
		n.complain(problem)
	}
	n.host.Emit(completed)
}

func (n *node) serve(m stdio.Message) {
	reply, known := n.system.Services(wire.Caller(m.Src, n.host.ID()), m.Dest, m.Body)
	if !known {
		n.complain(stdio.Undeliverable(m))
	} else if reply != nil && wire.IsClient(m.Src) {
		n.host.Travel(func() { n.hearReply(stdio.Message{Src: m.Dest, Dest: m.Src, Body: reply}) })
	} else if reply != nil {
		// Going by a timer makes the reply wait for a paused node, and miss a crashed one.
		n.host.Travel(func() { n.host.After(0, func() { n.Receive(m.Dest, body(reply)) }) })
	}
}

func (n *node) complain(problem stdio.Problem) {
	sentence := n.host.ID() + " " + problem.Text
	if problem.Fatal() {
		n.fail(errors.New(sentence))
	} else if !n.system.told[problem.Kind] && !n.isStopped() {
		n.system.told[problem.Kind] = true
		n.host.Emit(cluster.Event{Kind: cluster.Warned, Text: sentence})
	}
}

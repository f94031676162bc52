package hosted

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
)

// Program is a node that speaks JSON lines.
type Program struct {
	// Bin is the program. Left empty, it is the agent's own binary.
	Bin   backend.Upload
	Args  []string
	Files []backend.Upload
	// Stream asks for reliable, ordered links.
	Stream        bool
	Workload, Bug string
	Params        map[string]string
	Services      cluster.Services
}

// System returns the system that runs the program on every host.
func (p Program) System() System {
	system := System{Uploads: slices.Clone(p.Files), Relayed: true, Stream: p.Stream}
	for _, file := range p.Files {
		system.Files = append(system.Files, file.Path)
	}
	if p.Bin != (backend.Upload{}) && !slices.Contains(system.Uploads, p.Bin) {
		system.Uploads = append(system.Uploads, p.Bin)
	}
	shared := &programState{calls: stdio.Calls{Dialect: wire.Dialect(p.Workload)}}
	system.Install = func(_ context.Context, n *Node) (Driver, error) {
		return &programDriver{Program: p, node: n, programState: shared}, nil
	}
	return system
}

// programState is what the drivers of all nodes share.
type programState struct {
	// services is held through each call to Services.
	services sync.Mutex
	// mu guards calls, which any node may answer, and each driver's greeted.
	mu    sync.Mutex
	calls stdio.Calls
}

type programDriver struct {
	Program
	*programState
	node *Node
	// greeted takes the node's answer to the init message, and is nil once that has come.
	greeted chan error
}

func (d *programDriver) process() agent.Process {
	n, place := d.node, d.node.Agent.Place
	return agent.Process{
		Argv: append([]string{cmp.Or(n.Host.Paths[d.Bin.Path], d.Bin.Command, place.Executable)}, d.Args...),
		Env: wire.Environment{
			Node: n.Name, DataDir: place.DataDir, Workload: d.Workload, Bug: d.Bug, Params: d.Params, Epoch: place.Epoch,
		}.Variables(),
	}
}

func (d *programDriver) Start(ctx context.Context) error {
	n, greeted := d.node, make(chan error, 1)
	d.mu.Lock()
	d.greeted = greeted
	d.mu.Unlock()
	var members []string
	for _, member := range n.members {
		members = append(members, member.Name)
	}
	if err := n.Agent.Start(ctx, []agent.Process{d.process()}, stdio.InitLine(n.Name, members, !n.Founder)); err != nil {
		return err
	}
	patience := stdio.InitPatience(len(members))
	select {
	case err := <-greeted:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(patience):
		return fmt.Errorf("it did not answer init within %v; does it flush its output after each line? %s", patience, stdio.Ending(n.Agent.Tail(ctx)))
	}
}

func (d *programDriver) Invoke(_ context.Context, call cluster.Call) {
	d.mu.Lock()
	line := d.calls.Request(call)
	d.mu.Unlock()
	d.node.Agent.Input(line)
}

func (d *programDriver) Close() {}

// Hear takes the messages that the agent does not deliver itself: those that are not for a running node.
func (d *programDriver) Hear(event agent.Event) {
	n, message := d.node, event.Message
	switch {
	case event.Kind == agent.Noticed:
		n.Emit(cluster.Event{Kind: cluster.Reported, F: event.Notice.F, Value: event.Notice.Value})
	case event.Kind == agent.Misbehaved:
		n.Complain(n.Name, event.Problem)
	case wire.IsClient(message.Dest):
		d.hearReply(message)
	case n.Knows(message.Dest):
		n.cluster.meter.countSent(1) // to a node that has left
	default:
		d.afterLatency(func() { d.serve(message) })
	}
}

func (d *programDriver) hearReply(message stdio.Message) {
	n := d.node
	d.mu.Lock()
	defer d.mu.Unlock()
	if answers, err := message.AnswersInit(); answers && d.greeted != nil {
		d.greeted <- err
		d.greeted = nil
		return
	}
	completed, awaited := d.calls.Reply(message)
	if !awaited {
		n.Complain(n.Name, stdio.Stray(message))
		return
	}
	if problem := stdio.Malformed(completed.Text); problem.Kind != 0 {
		n.Complain(n.Name, problem)
	}
	n.Emit(completed)
}

// serve answers a message to a service, such as Maelstrom's lin-kv. Services run on the controller.
func (d *programDriver) serve(message stdio.Message) {
	n := d.node
	d.services.Lock()
	reply, known := d.Services(wire.Caller(message.Src, n.Name), message.Dest, message.Body)
	d.services.Unlock()
	switch {
	case !known:
		n.Complain(n.Name, stdio.Undeliverable(message))
	case reply == nil:
		n.cluster.meter.countServed(1)
	case wire.IsClient(message.Src):
		n.cluster.meter.countServed(2)
		d.afterLatency(func() { d.hearReply(stdio.Message{Src: message.Dest, Dest: message.Src, Body: reply}) })
	default:
		n.cluster.meter.countServed(2)
		d.afterLatency(func() { n.Agent.Input(wire.AppendLine(nil, message.Dest, n.Name, reply)) })
	}
}

// countServed counts messages to and from services.
func (m *meter) countServed(messages int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.worst.Sent += messages
	m.worst.WithServices += messages
}

// afterLatency delays a service's message as a healthy link would. No fault touches it.
func (d *programDriver) afterLatency(arrive func()) {
	link := d.node.cluster.currentNetwork().Base
	if delay := link.Delay - link.Jitter + rand.N(2*link.Jitter+1); delay > 0 {
		time.AfterFunc(delay, arrive)
	} else {
		arrive()
	}
}

package loop

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/workloads"
)

// timedOut is the error of an operation that got no answer in time.
const timedOut = "timeout"

type clients struct {
	// regular clients take the turns; extra ones are made for other operations.
	regular, idleExtras []*client
	places              int
	// extraProcesses are the process numbers that regular clients must skip.
	extraProcesses map[int]bool
	lastProcess    int

	open       map[int]*call
	lastCall   int
	timedCalls int
	// succeeded says, for each kind of operation that the verdict needs, whether one did.
	succeeded map[string]bool

	turns        []TurnLine
	waitingTurns []int
	currentView  *view
}

type client struct {
	place, process int
	busy           bool
	// node is where its last operation went.
	node string
}

type call struct {
	id     int
	op     workloads.Op
	client *client
	// unrecorded keeps it out of the history; needed makes its kind count for the verdict.
	unrecorded, needed bool
	// probe marks an operation that is no part of the load, and whose success is no proof that the load worked.
	probe bool
	// began is when it was invoked, and answer what it returned.
	began  time.Duration
	answer history.Value
	// then, if set, is called with the outcome.
	then func(outcome history.Type, why string)
}

func (r *run) initClients() {
	for place := range r.Clients {
		r.regular = append(r.regular, &client{place: place, process: place})
	}
	r.places, r.lastProcess = r.Clients, r.Clients-1
	r.extraProcesses, r.open, r.succeeded = map[int]bool{}, map[int]*call{}, map[string]bool{}
}

func (r *run) extraClient() *client {
	if last := len(r.idleExtras) - 1; last >= 0 {
		c := r.idleExtras[last]
		r.idleExtras = r.idleExtras[:last]
		return c
	}
	c := &client{place: r.places}
	r.places++
	r.renumber(c)
	return c
}

// renumber gives a client a process number never used before, as Jepsen does
// after an operation whose outcome stays open.
func (r *run) renumber(c *client) {
	if c.place >= r.Clients {
		c.process = r.lastProcess + 1
		r.extraProcesses[c.process] = true
	} else {
		for c.process += r.Clients; r.extraProcesses[c.process]; {
			c.process += r.Clients
		}
	}
	r.lastProcess = max(r.lastProcess, c.process)
}

func (r *run) invoke(c *call) {
	r.lastCall++
	c.id, c.client.busy = r.lastCall, true
	c.op.Timeout, c.began = cmp.Or(c.op.Timeout, r.Timeout), r.cluster.Now()
	if r.loadOver && !r.Untested {
		r.keepSession(c)
	}
	c.client.node = c.op.Node
	r.open[c.id] = c
	if c.needed && !r.succeeded[c.op.F] {
		r.succeeded[c.op.F] = false
	}
	if !c.unrecorded {
		r.Meter.ops.Add(1)
		r.record(c.line(history.Invoke))
	}
	if c.op.Timeout != workloads.Forever {
		r.timedCalls++
		r.after(c.op.Timeout, func() {
			if r.open[c.id] != nil {
				r.complete(c, history.Info, history.Null, timedOut)
			}
		})
	}
	r.cluster.Invoke(cluster.Call{ID: c.id, Client: c.client.place, Op: c.op})
}

// keepSession gives an extra client a new process when it changes nodes. A process is a
// session, to which a system may promise an order that it does not keep across nodes.
func (r *run) keepSession(c *call) {
	if c.client.place >= r.Clients && c.client.node != "" && c.client.node != c.op.Node {
		r.renumber(c.client)
	}
}

func (c *call) line(kind history.Type) history.Op {
	return history.Op{
		Type: kind, Process: history.Process{Client: c.client.process},
		Node: c.op.Node, F: c.op.F, Key: c.op.Key, Value: c.op.Value,
	}
}

func (r *run) complete(c *call, result history.Type, answer history.Value, why string) {
	delete(r.open, c.id)
	c.answer = answer
	if c.op.Timeout != workloads.Forever {
		r.timedCalls--
	}
	if !c.unrecorded {
		line := c.line(result)
		if line.Error = why; result == history.OK {
			if !c.probe {
				r.succeeded[c.op.F] = true
			}
			r.noteSuccess(c)
			r.Meter.ok.Add(1)
			if c.op.Returns {
				line.Value = answer
			}
		}
		r.record(line)
		if result == history.Info {
			r.renumber(c.client)
		}
		r.noteUpdate(c, result)
	}
	c.client.busy = false
	if c.client.place >= r.Clients {
		r.idleExtras = append(r.idleExtras, c.client)
	}
	if c.then != nil {
		c.then(result, why)
	}
	if m := r.members[c.op.Node]; result == history.OK && m != nil && m.unread {
		r.reread(m)
	}
	for len(r.waitingTurns) > 0 && r.takeTurn(r.waitingTurns[0]) {
		r.waitingTurns = r.waitingTurns[1:]
	}
}

// abandonCalls ends the operations at a node that went down; each may have taken effect.
func (r *run) abandonCalls(node string) {
	for _, id := range slices.Sorted(maps.Keys(r.open)) {
		if c := r.open[id]; c != nil && c.op.Node == node {
			r.complete(c, history.Info, history.Null, "the node went down")
		}
	}
}

// starved returns the kinds of operation that were tried and never succeeded.
func (r *run) starved() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.succeeded)), func(f string) bool { return r.succeeded[f] })
}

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
}

type call struct {
	id     int
	op     workloads.Op
	client *client
	// unrecorded keeps it out of the history; needed makes its kind count for the verdict.
	unrecorded, needed bool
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
	c.op.Timeout = cmp.Or(c.op.Timeout, r.Timeout)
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
				r.complete(c, history.Info, history.Null, "timeout")
			}
		})
	}
	r.cluster.Invoke(cluster.Call{ID: c.id, Client: c.client.place, Op: c.op})
}

func (c *call) line(kind history.Type) history.Op {
	return history.Op{
		Type: kind, Process: history.Process{Client: c.client.process},
		Node: c.op.Node, F: c.op.F, Key: c.op.Key, Value: c.op.Value,
	}
}

func (r *run) complete(c *call, result history.Type, answer history.Value, why string) {
	delete(r.open, c.id)
	if c.op.Timeout != workloads.Forever {
		r.timedCalls--
	}
	if !c.unrecorded {
		line := c.line(result)
		if line.Error = why; result == history.OK {
			r.succeeded[c.op.F] = true
			r.Meter.ok.Add(1)
			if c.op.Returns {
				line.Value = answer
			}
		}
		r.record(line)
		if result == history.Info {
			r.renumber(c.client)
		}
	}
	c.client.busy = false
	if c.client.place >= r.Clients {
		r.idleExtras = append(r.idleExtras, c.client)
	}
	if c.then != nil {
		c.then(result, why)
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

// planTurn puts the next turn that clients act on on the agenda. Each gap depends
// only on its turn's number, so removing turns moves no other.
func (r *run) planTurn(number int, at time.Duration) {
	for ; r.Rate > 0; number++ {
		gap := r.key.Named("gap").With(uint64(number)).Float() * 2 / r.Rate
		if gap >= (r.loadEnd - at).Seconds() {
			return
		}
		if at += time.Duration(gap * float64(time.Second)); r.ActsOn(number) {
			r.agenda.Add(at, func() {
				// A turn waits for an idle client, but a backlog would come as a burst.
				if r.loading && !r.takeTurn(number) && len(r.waitingTurns) < r.Clients {
					r.waitingTurns = append(r.waitingTurns, number)
				}
				r.planTurn(number+1, at)
			})
			return
		}
	}
}

// takeTurn reports false if every client is busy.
func (r *run) takeTurn(number int) bool {
	key := r.key.With(uint64(number))
	first := key.With(0).Below(r.Clients)
	for i := range r.Clients {
		c := r.regular[(first+i)%r.Clients]
		if c.busy {
			continue
		}
		node := r.nodeFor(c.place, key)
		if node == "" {
			return true
		}
		if op, ok := r.Workload.Next(r.view(key), workloads.Turn{Number: number, Client: c.place, Node: node}); ok {
			op.Node = cmp.Or(op.Node, node)
			r.turns = append(r.turns, TurnLine{number, r.lines})
			r.invoke(&call{op: op, client: c, needed: true})
		}
		return true
	}
	return false
}

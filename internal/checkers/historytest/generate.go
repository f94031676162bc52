package historytest

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// Object is a correct sequential implementation of a model, with the requests that clients make of it.
type Object interface {
	// Request returns a random operation.
	Request(r *rand.Rand) (f string, argument history.Value)
	// Apply performs an operation, and returns its result and whether it succeeded.
	Apply(f string, argument history.Value) (history.Value, bool)
}

// Load describes a history in which nearly all clients are in flight at any time.
type Load struct {
	Operations, Clients int
	// Timeouts is the share of operations that end in info. Half of them take effect, some after that line.
	Timeouts float64
	// Failures is the share that fails without being tried.
	Failures float64
	// Lies is the share that ends with a wrong type or with an earlier operation's result.
	Lies float64
}

type client struct {
	process int
	// op is the invocation, and then the completion to come.
	op             history.Op
	busy, finished bool
}

type generator struct {
	Load
	r      *rand.Rand
	object Object
	ops    []history.Op
	// late holds operations that timed out and will take effect yet.
	late    []history.Op
	invoked int
}

// Generate returns a history of the object. Without Lies it is linearizable.
func (l Load) Generate(r *rand.Rand, object Object) []history.Op {
	g := generator{Load: l, r: r, object: object, ops: make([]history.Op, 0, 2*l.Operations)}
	clients := make([]client, l.Clients)
	for i := range clients {
		clients[i].process = i
	}
	for len(g.ops) < 2*l.Operations {
		switch c := &clients[r.IntN(len(clients))]; {
		case !c.busy:
			g.invoke(c)
		case !c.finished:
			g.perform(c)
		default:
			g.complete(c)
			if r.IntN(10) > 0 {
				g.invoke(c)
			}
		}
		if len(g.late) > 0 && r.IntN(4*l.Clients) == 0 {
			object.Apply(g.late[0].F, g.late[0].Value)
			g.late = g.late[1:]
		}
	}
	return g.ops
}

func (g *generator) record(op history.Op) {
	op.Index, op.Time = len(g.ops), time.Duration(len(g.ops))*37*time.Microsecond
	g.ops = append(g.ops, op)
}

func (g *generator) invoke(c *client) {
	if g.invoked < g.Operations {
		g.invoked++
		c.op, c.busy, c.finished = history.Op{Process: history.Process{Client: c.process}}, true, false
		c.op.F, c.op.Value = g.object.Request(g.r)
		g.record(c.op)
	}
}

func (g *generator) perform(c *client) {
	c.finished, c.op.Type = true, history.Fail
	switch dice := g.r.Float64(); {
	case dice < g.Timeouts:
		c.op.Type = history.Info
		if fate := g.r.IntN(4); fate == 0 {
			g.late = append(g.late, c.op)
		} else if fate == 1 {
			g.object.Apply(c.op.F, c.op.Value)
		}
	case dice >= g.Timeouts+g.Failures:
		if result, ok := g.object.Apply(c.op.F, c.op.Value); ok {
			c.op.Type, c.op.Value = history.OK, result
		}
	}
}

func (g *generator) complete(c *client) {
	if g.r.Float64() < g.Lies {
		g.lie(&c.op)
	}
	g.record(c.op)
	if c.busy = false; c.op.Type == history.Info {
		c.process += g.Clients
	}
}

func (g *generator) lie(op *history.Op) {
	if op.Type != history.OK {
		op.Type = history.OK
		return
	}
	if op.F == "read" || op.F == "get" {
		for _, earlier := range g.ops[max(0, len(g.ops)-1-g.r.IntN(30)):] {
			if earlier.Type == history.OK && earlier.F == op.F {
				op.Value = earlier.Value
				return
			}
		}
	}
	op.Type = history.Fail
}

// Register is a compare-and-set register that gets a third each of reads, writes and cas.
type Register struct {
	// Values is how many values there are. If it is zero, every written value is new.
	Values  int
	value   history.Value
	written int64
}

// Request implements Object.
func (x *Register) Request(r *rand.Rand) (string, history.Value) {
	x.written++
	from, to := x.value, history.Int(x.written)
	if x.Values > 0 {
		from, to = history.Int(r.Int64N(int64(x.Values))), history.Int(r.Int64N(int64(x.Values)))
	} else if r.IntN(2) == 0 { // aim at a write that is likely to be in flight
		from = history.Int(x.written - r.Int64N(4))
	}
	switch r.IntN(3) {
	case 0:
		return "read", history.Null
	case 1:
		return "write", to
	}
	return "cas", history.List(from, to)
}

// Apply implements Object.
func (x *Register) Apply(f string, argument history.Value) (history.Value, bool) {
	switch f {
	case "read":
		return x.value, true
	case "write":
		x.value = argument
	default:
		pair, _ := argument.List()
		if pair[0] != x.value {
			return argument, false
		}
		x.value = pair[1]
	}
	return argument, true
}

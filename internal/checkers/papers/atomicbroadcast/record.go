package atomicbroadcast

import (
	"cmp"
	"fmt"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/papers/failstop"
	"github.com/faultline/faultline/internal/text"
)

// record is a history, sorted out. Its moments are positions in ops, or model.Never.
type record struct {
	model.Findings
	ops        []history.Op
	settled    int
	departures failstop.Departures
	// changes holds the joins and leaves that did not fail.
	changes []model.Call
	// lastSign is the last line that shows each node to have joined, and left holds
	// the nodes that were stopped after leaving.
	lastSign map[string]int
	left     map[string]bool
	// joined holds when each node that asked to join first succeeded.
	joined map[string]int
	// orphans counts the gaps that no member outlived.
	orphans int
	// selfInflicted says that the system stopped some of its own nodes.
	selfInflicted bool

	groups     []*group
	byKey      map[history.Value]*group
	deliveries int
}

// group is the traffic of one key.
type group struct {
	*record
	key     history.Value
	nodes   []*node
	byName  map[string]*node
	byValue map[history.Value]*message
	// refused holds the multicasts that failed.
	refused map[history.Value]model.Call
	// delivered holds the messages of S, in order of their first delivery.
	delivered []*message
	chains    []*chain
}

type node struct {
	name string
	// sent is in order of invocation.
	sent []*message
	run  []delivery
	has  map[*message]int
}

type delivery struct {
	*message
	at int
}

type message struct {
	model.Call
	sender *node
	// firstDelivery is model.Never for a message outside S.
	firstDelivery int

	// before and after tie it to its neighbours in S; chain and place follow from them.
	before, after step
	chain         *chain
	place         int
}

func (m *message) inS() bool      { return m.firstDelivery != model.Never }
func (m *message) String() string { return show(m.Invoke.Value) }

func show(value history.Value) string { return text.Shorten(value.String(), 60) }

func (h *record) group(key history.Value) *group {
	g := h.byKey[key]
	if g == nil {
		g = &group{
			record: h, key: key,
			byName: map[string]*node{}, byValue: map[history.Value]*message{}, refused: map[history.Value]model.Call{},
		}
		h.byKey[key], h.groups = g, append(h.groups, g)
	}
	return g
}

func (g *group) node(name string) *node {
	n := g.byName[name]
	if n == nil {
		n = &node{name: name, has: map[*message]int{}}
		g.byName[name], g.nodes = n, append(g.nodes, n)
	}
	return n
}

// lines returns the indexes of the lines at some positions.
func (h *record) lines(positions ...int) []int { return failstop.Indexes(h.ops, positions...) }

// blame records a violation whose witness shows several nodes, and says which one erred.
func (h *record) blame(n *node, property string, witness []int, format string, args ...any) {
	h.Add(checkers.Violation{
		Property: property, Witness: witness, Message: fmt.Sprintf(format, args...),
		Details: map[string]history.Value{"node": history.Text(n.name)},
	})
}

// read sorts the history out, and judges message integrity on the way.
func read(ops []history.Op) (*record, error) {
	calls, err := model.Calls(ops)
	if err != nil {
		return nil, err
	}
	h := &record{
		ops: ops, settled: model.SettledAt(ops), departures: failstop.Read(ops, calls),
		lastSign: map[string]int{}, left: map[string]bool{}, joined: map[string]int{}, byKey: map[history.Value]*group{},
	}
	for _, call := range calls {
		if err := h.readCall(call); err != nil {
			return nil, err
		}
	}
	for at := range ops {
		op := &ops[at]
		switch name := op.Process.Name; {
		case op.Process.IsClient(), op.Process.IsNemesis():
		case op.F == "deliver":
			h.deliveries++
			h.lastSign[name] = max(h.lastSign[name], at)
			h.group(op.Key).readDelivery(at)
		case op.F == events.Left:
			h.left[name] = true
		case op.F == "false-suspicion":
			h.selfInflicted = true
			accuser, _ := op.Value.Text()
			h.Violate(accurateSuspicion, h.lines(at), "%s was running, yet %s took it to have crashed.", name, cmp.Or(accuser, "another node"))
		}
	}
	return h, nil
}

func (h *record) readCall(call model.Call) error {
	op := call.Invoke
	switch {
	case op.F != "mcast" && op.F != "join" && op.F != "leave":
		return model.Reject(*op, "the atomic-broadcast model has the operations join, leave and mcast, not %q", op.F)
	case op.Node == "":
		return model.Reject(*op, `a %s needs a "node": the name of the node that performs it`, op.F)
	case op.F != "join" && call.Outcome == history.OK:
		h.lastSign[op.Node] = max(h.lastSign[op.Node], call.End)
	}
	if op.F == "mcast" {
		return h.group(op.Key).readMulticast(call)
	}
	if call.Outcome != history.Fail {
		h.changes = append(h.changes, call)
		if at, asked := h.joined[op.Node]; op.F == "join" && (!asked || call.End < at) {
			h.joined[op.Node] = call.End
		}
	}
	return nil
}

func (g *group) readMulticast(call model.Call) error {
	value := call.Invoke.Value
	switch {
	case call.Outcome == history.Fail:
		g.refused[value] = call
	case g.byValue[value] != nil:
		return model.Reject(*call.Invoke, "%s is multicast a second time; each message needs a value of its own", show(value))
	default:
		sender := g.node(call.Invoke.Node)
		m := &message{Call: call, sender: sender, firstDelivery: model.Never}
		g.byValue[value], sender.sent = m, append(sender.sent, m)
	}
	return nil
}

func (g *group) readDelivery(at int) {
	op := &g.ops[at]
	n, m := g.node(op.Process.Name), g.byValue[op.Value]
	if m == nil {
		if refusal, refused := g.refused[op.Value]; refused {
			g.Violate(noCreation, append(refusal.Lines(), op.Index), "%s delivered %s, whose multicast failed.", n.name, show(op.Value))
		} else {
			g.Violate(noCreation, g.lines(at), "%s delivered %s, which nobody multicast.", n.name, show(op.Value))
		}
		return
	}
	if earlier, again := n.has[m]; again {
		g.Violate(noDuplication, append(m.Lines(), g.lines(earlier, at)...), "%s delivered %s twice.", n.name, m)
		return
	}
	if at < m.Start {
		g.Violate(noCreation, g.lines(at, m.Start), "%s delivered %s before it was multicast.", n.name, m)
	}
	if !m.inS() {
		m.firstDelivery, g.delivered = at, append(g.delivered, m)
	}
	n.has[m], n.run = at, append(n.run, delivery{m, at})
}

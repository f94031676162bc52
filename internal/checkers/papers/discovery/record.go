package discovery

import (
	"context"
	"slices"
	"sort"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/text"
)

// node is one name's story. Its moments are positions in the history, or model.Never.
type node struct {
	name                      string
	number                    int32
	asked, activated, crashed int
	joins                     []join
	worlds                    []world
}

type join struct {
	model.Call
	hints []*node
}

// world is a report: the ascending numbers of the nodes that its owner knew.
type world struct {
	at    int
	known []int32
}

func (w world) holds(n *node) bool {
	_, found := slices.BinarySearch(w.known, n.number)
	return found
}

// worldAt returns the node's last report up to a position. Before any, it knows only itself.
func (n *node) worldAt(position int) world {
	if i := sort.Search(len(n.worlds), func(i int) bool { return n.worlds[i].at > position }); i > 0 {
		return n.worlds[i-1]
	}
	return world{at: -1, known: []int32{n.number}}
}

type record struct {
	ops    []history.Op
	timed  bool
	nodes  []*node
	byName map[string]*node

	settled int
	// healed is the last line of a fault that can keep messages from arriving, or -1.
	healed int
	// unhealed holds the kinds of such faults whose end has no line.
	unhealed map[string]bool
	restarts int
	// reports counts the world events, and names the names in them.
	reports, names int
}

func (h *record) node(name string) *node {
	n := h.byName[name]
	if n == nil {
		n = &node{name: name, number: int32(len(h.nodes)), asked: model.Never, activated: model.Never, crashed: model.Never}
		h.byName[name], h.nodes = n, append(h.nodes, n)
	}
	return n
}

func (h *record) nodeList(v history.Value) ([]*node, bool) {
	items, ok := v.List()
	list := make([]*node, len(items))
	for i, item := range items {
		name, isText := item.Text()
		if !isText {
			return nil, false
		}
		list[i] = h.node(name)
	}
	return list, ok
}

// read gathers each node's story, and judges its worlds on the way.
func read(ctx context.Context, ops []history.Op, findings *model.Findings) (*record, error) {
	h := &record{ops: ops, byName: map[string]*node{}, settled: model.SettledAt(ops), healed: -1, unhealed: map[string]bool{}}
	h.timed = !slices.ContainsFunc(ops, func(op history.Op) bool { return op.Time == history.NoTime })
	if err := h.readJoins(); err != nil {
		return nil, err
	}
	for at, op := range ops {
		switch {
		case ctx.Err() != nil:
			return h, nil
		case op.Process.IsClient():
		case op.Process.IsNemesis():
			if at < h.settled {
				h.readFault(at)
			}
		case op.F == "start":
			if h.node(op.Process.Name).crashed < at {
				h.restarts++
			}
		case op.F == events.Crash || op.F == events.Left:
			n := h.node(op.Process.Name)
			n.crashed = min(n.crashed, at)
		case op.F == "world":
			if err := h.readWorld(at, findings); err != nil {
				return nil, err
			}
		}
	}
	return h, nil
}

// readFault takes a nemesis line that it does not know for one that loses messages.
func (h *record) readFault(at int) {
	verb, kind, _ := strings.Cut(h.ops[at].F, "-")
	if verb != "start" && verb != "stop" {
		kind = verb
	}
	if slices.Contains([]string{"begin", "skip", "delay", "duplicate", "reorder", "clock"}, kind) {
		return
	}
	if h.healed = at; verb == "start" && kind != "crash" {
		h.unhealed[kind] = true
	} else if verb == "stop" {
		delete(h.unhealed, kind)
	}
}

func (h *record) readJoins() error {
	calls, err := model.Calls(h.ops)
	if err != nil {
		return err
	}
	created := false
	for _, call := range calls {
		hints, err := h.hintsOf(*call.Invoke)
		if err != nil {
			return err
		}
		if call.Outcome == history.Fail {
			continue
		}
		n := h.node(call.Invoke.Node)
		n.asked, n.activated = min(n.asked, call.Start), min(n.activated, call.End)
		n.joins, created = append(n.joins, join{call, hints}), created || len(hints) == 0
	}
	if !created {
		h.findCreator()
	}
	return nil
}

func (h *record) hintsOf(op history.Op) ([]*node, error) {
	if op.F != "join" {
		return nil, model.Reject(op, "the discovery model has the operation join, not %q", op.F)
	}
	if op.Node == "" {
		return nil, model.Reject(op, `a join needs a "node": the name of the joiner`)
	}
	value := op.Value
	var fields map[string]history.Value
	if value.Decode(&fields) == nil {
		if hints, has := fields["hints"]; has {
			value = hints
		}
	}
	hints, ok := h.nodeList(value)
	if !ok && value != history.Null {
		return nil, model.Reject(op, `a join's value must be a list of hints, like ["n1"], not %s`, text.Shorten(op.Value.String(), 80))
	}
	return hints, nil
}

// findCreator allows for the paper's one node that is active without having
// joined: the first to report a world, or else to be a hint, that never asks. A
// silent one may be known, but nothing shows that it ran, so it owes nothing.
func (h *record) findCreator() {
	for _, op := range h.ops {
		if op.F == "world" && !op.Process.IsClient() {
			if n := h.node(op.Process.Name); n.asked == model.Never {
				n.asked, n.activated = -1, -1
				return
			}
		}
	}
	for _, n := range h.nodes {
		for _, j := range n.joins {
			if i := slices.IndexFunc(j.hints, func(hint *node) bool { return hint.asked == model.Never }); i >= 0 {
				j.hints[i].asked = -1
				return
			}
		}
	}
}

func (h *record) readWorld(at int, findings *model.Findings) error {
	op := h.ops[at]
	owner := h.node(op.Process.Name)
	members, ok := h.nodeList(op.Value)
	if !ok {
		return model.Reject(op, "a world must be a list of node names, not %s", text.Shorten(op.Value.String(), 80))
	}
	w, before := world{at, make([]int32, len(members))}, owner.worldAt(at)
	for i, n := range members {
		w.known[i] = n.number
	}
	slices.Sort(w.known)
	w.known = slices.Compact(w.known)
	if !w.holds(owner) {
		findings.Violate(holdsOwner, h.lines(at), "%s reported a world without itself.", owner.name)
	}
	if lost := slices.IndexFunc(before.known, func(k int32) bool { return !w.holds(h.nodes[k]) }); lost >= 0 && before.at >= 0 {
		findings.Violate(onlyGrows, h.lines(before.at, at), "%s knew %s and then forgot it.", owner.name, h.nodes[before.known[lost]].name)
	}
	// A node knows itself from the start, before it asks.
	if i := slices.IndexFunc(members, func(n *node) bool { return n.asked > at && n != owner }); i >= 0 && !before.holds(members[i]) {
		findings.Violate(onlyJoiners, h.lines(at, members[i].asked), "%s knew %s, which had not asked to join.", owner.name, members[i].name)
	}
	// Only an active node knows others, so this settles a join whose outcome is open.
	if len(w.known) > 1 && owner.activated == model.Never && owner.asked < at {
		owner.activated = at
	}
	owner.worlds = append(owner.worlds, w)
	h.reports, h.names = h.reports+1, h.names+len(members)
	return nil
}

// lines returns the indexes of those positions that are lines, and of the invocations that they complete.
func (h *record) lines(positions ...int) []int {
	var indexes []int
	for _, at := range positions {
		if at < 0 || at >= len(h.ops) {
			continue
		}
		indexes = append(indexes, h.ops[at].Index)
		if op := h.ops[at]; op.Type == history.OK && h.byName[op.Node] != nil {
			for _, j := range h.byName[op.Node].joins {
				if j.End == at {
					indexes = append(indexes, j.Invoke.Index)
				}
			}
		}
	}
	return indexes
}

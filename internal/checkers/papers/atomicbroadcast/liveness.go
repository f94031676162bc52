package atomicbroadcast

import (
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
)

// judgeMembers judges joins and leaves, and counts those that the paper's
// application may not make: a node has one life.
func (h *record) judgeMembers() {
	type act struct {
		node, f string
		key     history.Value
	}
	done, repeats := map[act]bool{}, 0
	for _, call := range h.changes {
		if a := (act{call.Invoke.Node, call.Invoke.F, call.Invoke.Key}); call.Outcome == history.OK {
			if done[a] {
				repeats++
			}
			done[a] = true
		}
	}
	h.Assume(checkers.Assumption{Name: "one-life", Observed: float64(repeats), Unit: "repeated joins and leaves", Held: repeats == 0})
	for _, call := range h.changes {
		op := call.Invoke
		if h.settled == model.Never || call.Start > h.settled || done[act{op.Node, op.F, op.Key}] || h.departures.Crashed(op.Node) != model.Never {
			continue
		}
		// A client that gave up may have missed the answer; the node's later lines tell.
		gaveUp, witness := call.Complete != nil, append(call.Lines(), h.ops[h.settled].Index)
		switch {
		case op.F == "join" && (!gaveUp || h.lastSign[op.Node] <= call.Start):
			h.Violate(eventualJoin, witness, "%s asked to join and never crashed, but its join did not complete.", op.Node)
		case op.F == "leave" && (!gaveUp || !h.left[op.Node]):
			h.Violate(eventualLeave, witness, "%s asked to leave and never crashed, but its leave did not complete.", op.Node)
		}
	}
}

func (g *group) judgeMulticastLiveness() {
	for _, n := range g.nodes {
		if g.settled == model.Never || g.departures.Crashed(n.name) != model.Never {
			continue
		}
		for _, m := range n.sent {
			if !m.inS() && m.End < g.settled {
				g.Violate(multicastLiveness, g.lines(m.Start, m.End, g.settled), "%s multicast %s and never crashed, but no node delivered it.", n.name, m)
			}
		}
	}
}

// isDue reports whether the system was given its time to deliver the message.
func (g *group) isDue(m *message) bool { return m.inS() && m.Start < g.settled }

// judgeReceiveLiveness demands that each sender that stays has delivered S from its
// own first message to the end. Its chain must therefore be able to come last.
func (g *group) judgeReceiveLiveness() {
	if g.settled == model.Never {
		return
	}
	var first *message
	for _, n := range g.nodes {
		if g.departures.Began(n.name, g.key) != model.Never {
			continue
		}
		switch own := g.judgeOwnRun(n); {
		case own == nil:
		case first == nil:
			first = own
			g.judgeComesLast(own)
		case own.chain != first.chain:
			g.Violate(receiveLiveness, g.lines(first.Start, first.sender.has[first], own.Start, n.has[own], g.settled),
				"%s and %s both stayed, but neither delivered the other's message: %s and %s. One of these must follow the other.",
				first.sender.name, n.name, first, own)
		}
	}
}

// judgeOwnRun returns a node's last message that is due, if it has one, and has
// delivered all of them and the rest of their chain.
func (g *group) judgeOwnRun(n *node) (own *message) {
	for _, m := range n.sent {
		if !g.isDue(m) {
			continue
		}
		if _, has := n.has[m]; !has {
			g.blame(n, receiveLiveness, g.lines(m.Start, m.firstDelivery, g.settled),
				"%s neither crashed nor left, but never delivered its own message %s, which %s delivered.", n.name, m, g.ops[m.firstDelivery].Process.Name)
			return nil
		}
		own = m
	}
	if own == nil {
		return nil
	}
	last := n.run[len(n.run)-1]
	rest := last.chain.messages[last.place+1:]
	if i := slices.IndexFunc(rest, g.isDue); i >= 0 {
		g.blame(n, receiveLiveness, g.lines(append(tie(last.message, rest[i]), own.Start, n.has[own], last.at, g.settled)...),
			"%s neither crashed nor left, but stopped delivering after %s; %s went on to %s.", n.name, last, rest[i].before.node.name, rest[i])
		return nil
	}
	return own
}

func (g *group) judgeComesLast(own *message) {
	s := g.sortChains(own.chain)
	i := slices.IndexFunc(g.delivered, func(m *message) bool { return m.chain != own.chain && !s.placed[m.chain] && g.isDue(m) })
	if i < 0 {
		return
	}
	missed, n := g.delivered[i], own.sender
	p := s.obstacle(missed.chain)
	path := []precedence{p}
	for p.first.chain != own.chain {
		p = s.obstacle(p.first.chain)
		path = append(path, p)
	}
	g.blame(n, receiveLiveness, g.lines(slices.Concat(prove(missed, path), tie(p.first, own), []int{own.Start, n.has[own], g.settled})...),
		"%s neither crashed nor left, but never delivered %s. That must follow all that it did deliver, since %s multicast %s before %s.",
		n.name, missed, p.first.sender.name, p.first, p.second)
}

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
	var first *node
	for _, n := range g.nodes {
		if g.departures.Began(n.name, g.key) != model.Never || !slices.ContainsFunc(n.sent, g.isDue) || !g.judgeOwnRun(n) {
			continue
		}
		if first == nil {
			first = n
			g.judgeComesLast(n)
		} else if a, b := first.last(), n.last(); a.chain != b.chain {
			g.Violate(receiveLiveness, g.lines(a.at, b.at, g.settled),
				"%s and %s both stayed, but one ended with %s and the other with %s, and neither delivered the other's messages.", first.name, n.name, a, b)
		}
	}
}

func (n *node) last() delivery { return n.run[len(n.run)-1] }

// judgeOwnRun reports whether a node delivered its own messages and the rest of their chain.
func (g *group) judgeOwnRun(n *node) bool {
	for _, m := range n.sent {
		if _, has := n.has[m]; !has && g.isDue(m) {
			g.Violate(receiveLiveness, g.lines(m.Start, m.firstDelivery, g.settled),
				"%s neither crashed nor left, but never delivered its own message %s, which %s delivered.", n.name, m, g.ops[m.firstDelivery].Process.Name)
			return false
		}
	}
	last := n.last()
	rest := last.chain.messages[last.place+1:]
	i := slices.IndexFunc(rest, g.isDue)
	if i >= 0 {
		next := rest[i].before
		g.Violate(receiveLiveness, g.lines(last.at, next.from().at, next.to().at, g.settled),
			"%s neither crashed nor left, but stopped delivering after %s; %s went on to %s.", n.name, last, next.node.name, rest[i])
	}
	return i < 0
}

func (g *group) judgeComesLast(n *node) {
	last := n.last()
	s := g.sortChains(last.chain)
	for _, c := range g.chains {
		if c == last.chain || s.placed[c] {
			continue
		}
		if i := slices.IndexFunc(c.messages, g.isDue); i >= 0 {
			p := s.obstacle(c)
			for p.first.chain != last.chain {
				p = s.obstacle(p.first.chain)
			}
			missed := c.messages[i]
			g.Violate(receiveLiveness, g.lines(append(p.positions(), last.at, missed.firstDelivery, g.settled)...),
				"%s neither crashed nor left, but never delivered %s. That follows its last delivery, since %s multicast %s before %s.",
				n.name, missed, p.first.sender.name, p.first, p.second)
			return
		}
	}
}

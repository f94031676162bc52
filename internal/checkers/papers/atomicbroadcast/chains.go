package atomicbroadcast

import (
	"cmp"
	"slices"
)

// step is two deliveries in a row at one node: run[i] and run[i+1].
type step struct {
	node *node
	i    int
}

func (s step) exists() bool   { return s.node != nil }
func (s step) from() delivery { return s.node.run[s.i] }
func (s step) to() delivery   { return s.node.run[s.i+1] }

// chain is a stretch of S whose order the deliveries fix, and that no other message may interrupt.
type chain struct {
	messages []*message
	shares   []*share
}

// glue builds the chains, and reports whether the nodes' runs fit together.
func (g *group) glue() bool {
	steps := make([]step, 0, len(g.delivered))
	for _, n := range g.nodes {
		for i := 1; i < len(n.run); i++ {
			steps = append(steps, step{n, i - 1})
		}
	}
	// In the history's order, the node that is blamed is the one that strayed from what came before.
	slices.SortFunc(steps, func(a, b step) int { return cmp.Compare(a.to().at, b.to().at) })
	strayed := map[*node]bool{}
	for _, s := range steps {
		from, to := s.from(), s.to()
		switch {
		case strayed[s.node]:
		case from.after.exists() && from.after.to().message != to.message:
			strayed[s.node] = true
			g.explainFork(from.after, s, step.to, "right after "+from.String())
		case to.before.exists() && to.before.from().message != from.message:
			strayed[s.node] = true
			g.explainFork(to.before, s, step.from, "right before "+to.String())
		case !from.after.exists():
			from.after, to.before = s, s
		}
	}
	if len(strayed) > 0 {
		return false
	}
	for _, m := range g.delivered {
		if !m.before.exists() {
			g.chains = append(g.chains, chainFrom(m))
		}
	}
	if i := slices.IndexFunc(g.delivered, func(m *message) bool { return m.chain == nil }); i >= 0 {
		g.explainRing(g.delivered[i])
		return false
	}
	return true
}

func chainFrom(m *message) *chain {
	c := &chain{}
	for {
		m.chain, m.place, c.messages = c, len(c.messages), append(c.messages, m)
		if !m.after.exists() {
			return c
		}
		m = m.after.to().message
	}
}

// tie returns deliveries that show two messages to be in one chain: the two ends of
// each stretch between them that a single node delivered.
func tie(a, b *message) []int {
	if a == b {
		return []int{a.firstDelivery}
	}
	if a.place > b.place {
		a, b = b, a
	}
	var positions []int
	for a != b {
		run, i := a.after.node.run, a.after.i
		end := run[min(i+b.place-a.place, len(run)-1)]
		positions, a = append(positions, run[i].at, end.at), end.message
	}
	return positions
}

// explainFork reports two steps that share one end, and differ in the end that other picks.
func (g *group) explainFork(a, b step, other func(step) delivery, where string) {
	if g.explainSwap(a.node, b.node, a.from().message, a.to().message, b.from().message, b.to().message) {
		return
	}
	witness := g.lines(a.from().at, a.to().at, b.from().at, b.to().at)
	for _, pair := range [][2]step{{a, b}, {b, a}} {
		full, gapped := pair[0], pair[1]
		if at, has := full.node.has[other(gapped).message]; has {
			g.blame(gapped.node, receiveGapFreedom, append(witness, g.ops[at].Index), "%s delivered %s and then %s, without %s, which %s delivered between them.",
				gapped.node.name, gapped.from(), gapped.to(), other(full), full.node.name)
			return
		}
	}
	g.Violate(receiveGapFreedom, witness, "%s delivered %s %s, but %s delivered %s there. In any one order, one of them has a gap.",
		a.node.name, other(a), where, b.node.name, other(b))
}

// explainSwap reports two of the messages that the nodes delivered in opposite orders, if there are any.
func (g *group) explainSwap(a, b *node, messages ...*message) bool {
	for _, x := range messages {
		for _, y := range messages {
			if a.deliveredInOrder(x, y) && b.deliveredInOrder(y, x) {
				g.Violate(receiveOrder, g.lines(a.has[x], a.has[y], b.has[x], b.has[y]),
					"%s delivered %s before %s, but %s delivered them the other way round.", a.name, x, y, b.name)
				return true
			}
		}
	}
	return false
}

func (n *node) deliveredInOrder(x, y *message) bool {
	first, hasFirst := n.has[x]
	return hasFirst && first < n.has[y]
}

// explainRing reports a chain that leads back to its own start. The witness holds the two ends of
// each stretch of it that a single node delivered.
func (g *group) explainRing(start *message) {
	var positions []int
	var nodes []*node
	for m := start; len(nodes) == 0 || m != start; {
		s := m.after
		positions, nodes = append(positions, s.from().at), append(nodes, s.node)
		for s.to().message != start && s.i+2 < len(s.node.run) {
			s.i++
		}
		m, positions = s.to().message, append(positions, s.to().at)
	}
	if len(nodes) > 2 || !g.explainSwap(nodes[0], nodes[1], start, g.byValue[g.ops[positions[1]].Value]) {
		g.Violate(receiveOrder, g.lines(positions...), "The deliveries of %s and others go round in a circle, so %s would have to come before itself.",
			nodes[0].name, start)
	}
}

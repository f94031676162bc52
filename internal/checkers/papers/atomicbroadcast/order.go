package atomicbroadcast

import (
	"cmp"
	"slices"
)

// share is one sender's part of one chain. It must precede another share of that
// sender if its soonest message was acknowledged before the other's latest was invoked.
type share struct {
	chain           *chain
	soonest, latest *message
}

// judgeOrderWithinChains also divides each chain into shares.
func (g *group) judgeOrderWithinChains() bool {
	sound := true
	for _, c := range g.chains {
		shares := map[*node]*share{}
		for _, m := range c.messages {
			s := shares[m.sender]
			if s == nil {
				s = &share{c, m, m}
				shares[m.sender], c.shares = s, append(c.shares, s)
			}
			if m.End < s.latest.Start {
				sound = false
				g.explainOvertaking(m, s.latest)
			}
			if m.End < s.soonest.End {
				s.soonest = m
			}
			if m.Start > s.latest.Start {
				s.latest = m
			}
		}
	}
	return sound
}

func (g *group) explainOvertaking(first, second *message) {
	if g.Full(multicastOrder) {
		return
	}
	positions := append(tie(first, second), first.End, second.Start)
	g.Violate(multicastOrder, g.lines(positions...), "%s multicast %s before %s, but they were delivered the other way round.",
		first.sender.name, first, second)
}

// judgeOrderOfChains reports whether the chains can be put in an order.
func (g *group) judgeOrderOfChains() bool {
	s := g.sortChains(nil)
	i := slices.IndexFunc(g.chains, func(c *chain) bool { return !s.placed[c] })
	if i < 0 {
		return true
	}
	// Each chain that is left waits for another that is left, so following them finds a cycle.
	var path []precedence
	visited := map[*chain]int{}
	c := g.chains[i]
	for ; visited[c] == 0; c = path[len(path)-1].first.chain {
		path = append(path, s.obstacle(c))
		visited[c] = len(path)
	}
	p := path[len(path)-1]
	positions := prove(p.first, path[visited[c]-1:])
	g.Violate(multicastOrder, g.lines(positions...),
		"%s multicast %s before %s, but other multicasts put the run of deliveries that holds %[3]s before the one that holds %[2]s.",
		p.first.sender.name, p.first, p.second)
	return false
}

// precedence is two messages of one sender that must be in this order.
type precedence struct{ first, second *message }

// prove returns the lines that lead from a message's chain back along a path, each of
// whose precedences ends in the chain where the one before it begins.
func prove(m *message, path []precedence) []int {
	var positions []int
	for _, p := range path {
		positions, m = append(append(positions, tie(m, p.second)...), p.first.End, p.second.Start), p.first
	}
	return positions
}

// sorting is a topological sort of the chains. The pairs of chains that a sender
// orders can be quadratically many, so it never lists them.
type sorting struct {
	queues map[*node]*queue
	placed map[*chain]bool
	free   map[*share]bool
	// waiting counts each chain's shares that are not yet free.
	waiting map[*chain]int
	ready   []*chain
}

// queue holds one sender's shares in two orders.
type queue struct{ byEnd, byStart []*share }

// sortChains places every chain that it can without placing the withheld one.
func (g *group) sortChains(withheld *chain) *sorting {
	s := &sorting{queues: map[*node]*queue{}, placed: map[*chain]bool{}, free: map[*share]bool{}, waiting: map[*chain]int{}}
	for _, n := range g.nodes {
		s.queues[n] = &queue{}
	}
	for _, c := range g.chains {
		s.waiting[c] = len(c.shares)
		for _, part := range c.shares {
			q := s.queues[part.latest.sender]
			q.byEnd, q.byStart = append(q.byEnd, part), append(q.byStart, part)
		}
	}
	for _, n := range g.nodes {
		q := s.queues[n]
		slices.SortStableFunc(q.byEnd, func(a, b *share) int { return cmp.Compare(a.soonest.End, b.soonest.End) })
		slices.SortFunc(q.byStart, func(a, b *share) int { return cmp.Compare(a.latest.Start, b.latest.Start) })
		s.advance(q)
	}
	for i := 0; i < len(s.ready); i++ {
		if c := s.ready[i]; c != withheld {
			s.placed[c] = true
			for _, part := range c.shares {
				s.advance(s.queues[part.latest.sender])
			}
		}
	}
	return s
}

// advance frees the shares that no unplaced share of the sender must precede. It is
// enough to compare each with the unplaced share that was acknowledged soonest, and
// to compare that share itself with the next soonest.
func (s *sorting) advance(q *queue) {
	for len(q.byEnd) > 0 && s.placed[q.byEnd[0].chain] {
		q.byEnd = q.byEnd[1:]
	}
	if len(q.byEnd) == 0 {
		return
	}
	head := q.byEnd[0]
	for len(q.byEnd) > 1 && s.placed[q.byEnd[1].chain] {
		q.byEnd = q.byEnd[1:]
		q.byEnd[0] = head
	}
	if len(q.byEnd) == 1 || head.latest.Start < q.byEnd[1].soonest.End {
		s.release(head)
	}
	for len(q.byStart) > 0 && q.byStart[0].latest.Start < head.soonest.End {
		s.release(q.byStart[0])
		q.byStart = q.byStart[1:]
	}
}

func (s *sorting) release(part *share) {
	if !s.free[part] {
		s.free[part] = true
		if s.waiting[part.chain]--; s.waiting[part.chain] == 0 {
			s.ready = append(s.ready, part.chain)
		}
	}
}

// obstacle says why a chain could not be placed.
func (s *sorting) obstacle(c *chain) precedence {
	part := c.shares[slices.IndexFunc(c.shares, func(part *share) bool { return !s.free[part] })]
	ahead := s.queues[part.latest.sender].byEnd
	if ahead[0] == part {
		ahead = ahead[1:]
	}
	return precedence{ahead[0].soonest, part.latest}
}

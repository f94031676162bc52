package discovery

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sort"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
)

// joinRounds is what a join needs: a round for the request, and one for the hint's gossip.
const joinRounds = 2

func (h *record) timeAt(position int) time.Duration { return h.ops[max(0, position)].Time }

// deadline returns the last position within some rounds of the given one, and
// whether the history lasts that long. Without a round, it is the history's end.
func (s settings) deadline(h *record, from, rounds int) (position int, reached bool) {
	if s.round == 0 {
		return len(h.ops) - 1, from <= h.settled
	}
	allowed := time.Duration(rounds)*s.round + s.slack
	since := func(at int) time.Duration { return h.timeAt(at) - h.timeAt(from) }
	return sort.Search(len(h.ops), func(at int) bool { return at > from && since(at) > allowed }) - 1, since(len(h.ops)-1) >= allowed
}

func (s settings) judgeJoins(h *record, findings *model.Findings) {
	for _, n := range h.nodes {
		if n.activated != model.Never || n.crashed != model.Never {
			continue
		}
		for _, j := range n.joins {
			var hint *node
			for _, candidate := range j.hints {
				if candidate.crashed == model.Never && (hint == nil || candidate.activated < hint.activated) {
					hint = candidate
				}
			}
			if hint == nil || hint.activated == model.Never {
				continue
			}
			if _, reached := s.deadline(h, max(j.Start, hint.activated, h.healed), joinRounds); reached {
				findings.Violate(joinLiveness, append(j.Lines(), h.lines(hint.activated, h.settled)...),
					"%s never became active, although its hint %s was live and active.", n.name, hint.name)
			} else {
				findings.Undecided("the history ends before %s has had its %d rounds to join", n.name, joinRounds)
			}
		}
	}
}

// calm returns the line after which no node becomes active or crashes, and no message is lost.
func (h *record) calm() int {
	last := h.healed
	for _, n := range h.nodes {
		for _, at := range []int{n.activated, n.crashed} {
			if at != model.Never {
				last = max(last, at)
			}
		}
	}
	return last
}

// roundsFor returns 1 + ⌈log2 diameter⌉: one round makes knowledge mutual, and
// each further one halves every distance.
func roundsFor(diameter int) int { return 1 + bits.Len(uint(max(diameter, 1)-1)) }

func (s settings) judgeConvergence(ctx context.Context, h *record, findings *model.Findings) {
	calm := h.calm()
	g := h.graphAt(calm)
	// A node may report its first world only after its join has completed, so the
	// graph may lack edges that exist. The clock then starts once it is connected.
	components := g.components()
	if components > 1 {
		if components = h.graphAt(len(h.ops) - 1).components(); components == 1 {
			calm += sort.Search(len(h.ops)-1-calm, func(i int) bool { return h.graphAt(calm+i).components() == 1 })
			g = h.graphAt(calm)
		}
	}
	findings.Assume(checkers.Assumption{Name: "connected", Bound: 1, Observed: float64(components), Unit: "components", Held: components <= 1})
	if components != 1 {
		return
	}
	diameter := g.diameter(ctx)
	rounds := roundsFor(diameter)
	findings.Figure("calm-diameter", history.Int(int64(diameter)))
	findings.Figure("rounds-allowed", history.Int(int64(rounds)))
	due, reached := s.deadline(h, calm, rounds)
	done := calm
	for _, n := range g.nodes {
		learned := n.learnedOf(g.nodes)
		switch done = max(done, learned); {
		case learned <= due:
		case !reached:
			findings.Undecided("the history ends before the nodes have had their %d rounds to learn of each other", rounds)
		case !findings.Full(convergence):
			w := n.worldAt(due)
			stranger := g.nodes[slices.IndexFunc(g.nodes, func(other *node) bool { return other != n && !w.holds(other) })]
			findings.Violate(convergence, h.lines(stranger.activated, n.activated, calm, w.at, min(learned, h.settled)),
				"%s still did not know %s %s.", n.name, stranger.name, s.wordDeadline(rounds, diameter))
		}
	}
	if s.round > 0 && done != model.Never {
		taken := float64(h.timeAt(done)-h.timeAt(calm)) / float64(s.round)
		findings.Figure("rounds-taken", history.Of(math.Round(100*taken)/100))
	}
}

func (s settings) wordDeadline(rounds, diameter int) string {
	if s.round == 0 {
		return "although the graph was connected and the system had settled"
	}
	return fmt.Sprintf("%v after joins, crashes and losses had stopped. The graph's diameter was %d, so the bound is %d × the round of %v",
		time.Duration(rounds)*s.round, diameter, rounds, s.round)
}

// learnedOf returns the position at which the node first knew all the others.
func (n *node) learnedOf(all []*node) int {
	if len(all) == 1 {
		return -1
	}
	for _, w := range n.worlds {
		if len(w.known) >= len(all)-1 && !slices.ContainsFunc(all, func(other *node) bool { return other != n && !w.holds(other) }) {
			return w.at
		}
	}
	return model.Never
}

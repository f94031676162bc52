package atomicbroadcast

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
)

// judgeMulticastGaps looks for a message outside S between two of its sender's inside.
func (g *group) judgeMulticastGaps(skew time.Duration) {
	for _, n := range g.nodes {
		var soonest, latest *message
		for _, m := range n.sent {
			if m.inS() {
				if latest = m; soonest == nil || m.End < soonest.End {
					soonest = m
				}
			}
		}
		for _, m := range n.sent {
			if latest != nil && !m.inS() && soonest.End < m.Start && m.End < latest.Start && !g.Full(multicastGapFreedom) {
				g.explainMulticastGap(m, skew)
			}
		}
	}
}

func (g *group) explainMulticastGap(lost *message, skew time.Duration) {
	var before, after *message
	for _, m := range lost.sender.sent {
		switch {
		case m.inS() && m.End < lost.Start:
			before = m
		case m.inS() && lost.End < m.Start && after == nil:
			after = m
		}
	}
	if !g.selfInflicted && !g.outlived(lost, after, skew) {
		g.orphans++
	}
	g.Violate(multicastGapFreedom, slices.Concat(before.Lines(), lost.Lines(), after.Lines(), g.lines(before.firstDelivery, after.firstDelivery)),
		"%s multicast %s, %s and %s in that order. The first and the last were delivered, but no node delivered %[3]s.",
		lost.sender.name, before, lost, after)
}

// outlived reports whether some node was a member when a message was multicast, and
// then stayed for good or until it delivered a later one. The paper assumes this without
// saying so: if all of a slot's members crash, a newcomer goes on from the next slot.
func (g *group) outlived(lost, later *message, skew time.Duration) bool {
	return g.departures.Crashed(lost.sender.name) == model.Never || slices.ContainsFunc(g.nodes, func(n *node) bool {
		if at, joins := g.joined[n.name]; joins {
			if at > lost.Start || lost.Invoke.Time != history.NoTime && g.ops[at].Time+skew > lost.Invoke.Time {
				return false
			}
		}
		_, deliveredLater := n.has[later]
		return deliveredLater || g.departures.Began(n.name, g.key) == model.Never
	})
}

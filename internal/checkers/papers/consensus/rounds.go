package consensus

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/checkers/model"
)

// judgeRounds applies Theorem 5.4 to each prefix of the history, since any prefix
// could go on without another crash. A later crash therefore excuses nothing.
func (c *instance) judgeRounds(slack time.Duration) {
	// reached is the highest round at the last crash; Corollary 5.5 makes it at least 1.
	reached, counted := round{at: model.Never, number: 1}, 0
	for _, r := range c.rounds {
		crash := c.lastCrashBy(r.at, slack)
		for ; crash >= 0 && counted < len(c.rounds) && c.mayPrecede(c.rounds[counted].at, crash, slack); counted++ {
			if c.rounds[counted].number > reached.number {
				reached = c.rounds[counted]
			}
		}
		if r.number-2 <= reached.number {
			continue
		}
		node := c.ops[r.at].Process.Name
		if reached.at == model.Never {
			c.Violate(earlyDecision, c.lines(r.at), "%s entered round %d%s, although no node crashed after round 1. Round 3 should have been the last.",
				node, r.number, c.where())
		} else {
			c.Violate(earlyDecision, c.lines(reached.at, crash, r.at), "%s entered round %d%s, although crashes had stopped by round %d. Round %d should have been the last.",
				node, r.number, c.where(), reached.number, reached.number+2)
		}
		return
	}
}

// mayPrecede reports whether what one line records may have happened before what another does.
func (h *record) mayPrecede(a, b int, slack time.Duration) bool {
	return a < b || h.timed && slack > 0 && h.ops[a].Time <= h.ops[b].Time+slack
}

// lastCrashBy returns the last crash that may precede a line, or -1.
func (h *record) lastCrashBy(at int, slack time.Duration) int {
	crashes := h.departures.Crashes
	count, _ := slices.BinarySearchFunc(crashes, at, func(crash, at int) int {
		if h.mayPrecede(crash, at, slack) {
			return -1
		}
		return 1
	})
	if count == 0 {
		return -1
	}
	return crashes[count-1]
}

func (c *instance) highestRound() int64 {
	highest := int64(1)
	for _, r := range c.rounds {
		highest = max(highest, r.number)
	}
	return highest
}

// crashesBefore counts the instance's proposers and the members of their worlds that crashed before a position.
func (c *instance) crashesBefore(position int) int {
	crashed := map[string]bool{}
	for _, p := range c.proposals {
		for _, node := range append(slices.Clip(p.world), p.node) {
			if c.departures.Crashed(node) < position {
				crashed[node] = true
			}
		}
	}
	return len(crashed)
}

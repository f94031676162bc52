package membership

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// span is when a start or a failure may have happened.
type span struct{ from, to time.Duration }

// judgeStability judges G1: a node changes its group only for a start or a failure,
// either one since it joined that group or an earlier one that the group missed.
func (j *judge) judgeStability() {
	var events []span
	for _, l := range j.lives {
		if l.announced {
			events = append(events, span{l.started - j.slack, l.started})
		}
		if l.failing != never {
			events = append(events, span{l.failing, l.down})
		}
	}
	slices.SortFunc(events, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for i := 1; i < len(events); i++ {
		events[i].to = max(events[i].to, events[i-1].to)
	}
	for _, c := range j.changes() {
		begun := sort.Search(len(events), func(i int) bool { return events[i].from > c.to.at })
		if begun > 0 && events[begun-1].to >= c.from.at || j.catchesUp(c) {
			continue
		}
		j.Violate(stability, lines(c.from.line, c.to.line), "%s left %s for %s, although no node had started or failed.", c.to.owner.node, c.from, c.to)
	}
}

// catchesUp reports whether the change drops a node that had failed, or takes in
// one that had started, shortly before the old group was joined.
func (j *judge) catchesUp(c change) bool {
	failed := func(l *life) (time.Duration, bool) { return l.down, l.down <= c.from.at }
	arrived := func(l *life) (time.Duration, bool) { return l.started, l.installed[c.from.group] == nil }
	return slices.ContainsFunc(c.from.members, func(node string) bool {
		return !c.to.holds(node) && j.recently(node, c.from.at, j.detection, failed)
	}) || slices.ContainsFunc(c.to.members, func(node string) bool {
		return j.recently(node, c.from.at, j.join, arrived) || j.mayHaveStarted(node, c)
	})
}

// recently reports whether a life that the node began by now has an event no older than the bound.
func (j *judge) recently(node string, now time.Duration, b bound, event func(*life) (time.Duration, bool)) bool {
	for _, l := range slices.Backward(j.livesUntil(node, now)) {
		at, counts := event(l)
		if b.formula != "" && at < now-b.allowed {
			break
		}
		// Without a bound, a life's start and failure stop excusing changes once the node's next life is in a group.
		if spent := b.formula == "" && l.next != nil && len(l.next.viewsUntil(now)) > 0; spent {
			break
		}
		if counts {
			return true
		}
	}
	return false
}

// mayHaveStarted gives the benefit of the doubt to a life with no start line whose first view is still to come.
func (j *judge) mayHaveStarted(node string, c change) bool {
	later := j.byNode[node][len(j.livesUntil(node, c.from.at)):]
	return len(later) > 0 && !later[0].announced && later[0].installed[c.from.group] == nil
}

func (h *record) livesUntil(node string, t time.Duration) []*life {
	lives := h.byNode[node]
	return lives[:sort.Search(len(lives), func(i int) bool { return lives[i].started > t })]
}

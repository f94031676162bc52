package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

// An ambush is a crash that waits for a moment in the node's use of its store.
type ambush struct {
	aim    nemesis.Aim
	result aim.Result
}

// awaitMoment kills the node at the aim's moment, or when its patience ends, and then calls done with what it hit.
func (s *Sim) awaitMoment(h *host, at nemesis.Aim, done func(hit string)) {
	l, a := h.life, &ambush{aim: at, result: aim.Result{Miss: fmt.Sprintf("that moment did not come within %v", at.Patience)}}
	l.ambush, h.doomedSend = a, 0
	h.doom = func() { done(a.result.Describe(a.aim)) }
	l.killAfter(at.Patience)
}

func (l *life) killAfter(wait time.Duration) {
	l.sim.queue.Add(l.sim.now+wait, l.sim.newStep(step{run: func() {
		if l.alive() {
			l.sim.kill(l.host)
		}
	}}))
}

// passes is called at each moment for which a crash may wait, and reports whether the node gets past it.
// A node has one thread, so holding a write holds it all. A sync works in the background, so the node runs on.
func (l *life) passes(moment nemesis.Moment, key string) bool {
	a := l.ambush
	if a == nil || a.aim.Moment != moment || !l.alive() {
		return l.alive()
	}
	l.ambush, a.result = nil, aim.Result{Moment: moment, File: key}
	if moment == nemesis.BeforeSync || moment == nemesis.AfterSync {
		l.syncsHeld = true
		l.killAfter(a.aim.Hold)
	} else {
		a.aim.Hold = 0
		l.sim.kill(l.host)
	}
	return false
}

// describeHits joins what an aim hit at each of the nodes.
func describeHits(nodes []string, hits map[string]string) string {
	if len(nodes) == 1 || len(hits) == 0 {
		return strings.Join(slices.Collect(maps.Values(hits)), "")
	}
	var parts []string
	for _, node := range slices.Sorted(maps.Keys(hits)) {
		parts = append(parts, node+" "+hits[node])
	}
	return "one by one: " + strings.Join(parts, "; ")
}

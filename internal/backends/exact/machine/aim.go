//go:build linux && amd64

package machine

import (
	"fmt"
	"strings"

	"github.com/faultline/faultline/internal/nemesis"
	aiming "github.com/faultline/faultline/internal/nemesis/aim"
)

// An action is what a call does to a data file, as a nemesis.Moment names it.
type action string

const (
	writing  action = "write"
	syncing  action = "sync"
	renaming action = "rename"
)

// An aim is a crash that waits for a moment. It picks among calls as package aim does on real hosts.
type aim struct {
	when   string // "before" or "after"
	wanted action
	// settles says that any action will do by now.
	settles bool
	choice  aiming.Choice
	hit     func(aiming.Result)
}

// Aim waits until one of the host's threads reaches the moment, and holds that thread for good.
// After the aim's hold, or else its patience, it calls due, which is to kill the host. It needs FollowDisk.
func (h *Host) Aim(at nemesis.Aim, due func(aiming.Result)) {
	m := h.machine
	when, wanted, _ := strings.Cut(string(at.Moment), "-")
	a := &aim{when: when, wanted: action(wanted), choice: aiming.NewChoice(at.Draw)}
	a.hit = func(result aiming.Result) { m.At(m.now+at.Hold, func() { due(result) }) }
	h.aim = a
	m.At(m.now+at.Patience/2, func() { a.choice = aiming.Choice{} })
	m.At(m.now+at.Patience*3/4, func() { a.settles = true })
	m.At(m.now+at.Patience, func() {
		if h.aim == a {
			h.aim = nil
			due(aiming.Result{Miss: fmt.Sprintf("it did not %s a data file within %v", wanted, at.Patience)})
		}
	})
}

// aimed runs the rest of the handler of a call that acts on the named file, unless an aim holds the thread first.
func (t *thread) aimed(actions []action, file string, rest func() outcome) outcome {
	if !t.call.begun && t.isHit("before", actions, file) {
		return outcome{kind: parked}
	}
	out := rest()
	if out.kind != parked && out.value >= 0 {
		t.isHit("after", actions, file)
	}
	return out
}

func (t *thread) isHit(when string, actions []action, file string) bool {
	a := t.host().aim
	if a == nil || a.when != when || file == "" {
		return false
	}
	for _, done := range actions {
		if (done == a.wanted || a.settles) && a.choice.Takes(file) {
			t.host().aim, t.held = nil, true
			a.hit(aiming.Result{Moment: nemesis.Moment(when + "-" + string(done)), File: file})
			return true
		}
	}
	return false
}

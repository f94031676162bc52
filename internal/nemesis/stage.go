package nemesis

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// Strike is a fault that has found its victims, which are in Nodes.
type Strike struct {
	Fault
	// ID is its position in the schedule.
	ID int
	// Since is when it took effect.
	Since time.Duration
	// Missed, if set when Start is done, says why the fault did nothing after all.
	// It is then recorded as skipped, and never stopped.
	Missed string
	// Hit and Detail go into the next line that records it; see Line.
	Hit    string
	Detail history.Value
}

// Stage is what a fault can do to a running cluster; the run loop implements it.
// No method waits: each calls done, from the loop, once the change has taken effect.
type Stage interface {
	// Rewire makes every link match the faults in force.
	Rewire(done func())
	// SetClocks makes the victims' clocks match the faults in force.
	SetClocks(s *Strike, done func())
	// SetPaused freezes the victims, or lets them go on.
	SetPaused(s *Strike, paused bool, done func())
	// Kill ends the victims' processes, at the fault's aim if it has one. An effect, if
	// not nil, is part of the crash.
	Kill(s *Strike, with Effect, done func())
	// Restart starts those that Kill ended.
	Restart(s *Strike, done func())
	// Affect hands an effect to the backend, for each victim, running or not. If the
	// backend answers that it did nothing, why says so.
	Affect(s *Strike, effect Effect, done func(why string))
	// Replace takes the victim away for good, and adds the newcomer.
	Replace(s *Strike, done func())
}

// Effect is a change to one node that only a backend knows how to make. A backend
// tells them apart by their types.
type Effect interface{ effect() }

// Line is the value of a nemesis line. Its f is "start-KIND" or "stop-KIND", which
// share an ID; the bare name of an instant kind; or "skip-KIND", for a fault that never struck.
type Line struct {
	ID    int      `json:"id"`
	Shape string   `json:"shape,omitempty"`
	Nodes []string `json:"nodes,omitempty"`
	// Links maps each node to those whose traffic from it is affected. It is left
	// out where the fault affects all links, or there are too many to list.
	Links map[string][]string `json:"links,omitempty"`
	// Durations are in nanoseconds, as in the history's time.
	Delay  time.Duration `json:"delay,omitempty"`
	Jitter time.Duration `json:"jitter,omitempty"`
	Chance float64       `json:"chance,omitempty"`
	Offset time.Duration `json:"offset,omitempty"`
	Drift  float64       `json:"drift,omitempty"`
	Period time.Duration `json:"period,omitempty"`
	// Join and Depart describe churn: the newcomer, and how Nodes went.
	Join   string `json:"join,omitempty"`
	Depart string `json:"depart,omitempty"`
	// Hit says in words what an aimed fault hit, or what set a fault off.
	Hit string `json:"hit,omitempty"`
	// Detail is what the backend had to tell, by node, in a form that the kind defines.
	Detail history.Value `json:"detail,omitempty"`
}

// Describe says in a few words what a recorded fault of the kind did, and to whom.
func (k Kind) Describe(line Line) string {
	words := k.Definition().Describe(line)
	if line.Hit != "" {
		words += " " + line.Hit
	}
	return words
}

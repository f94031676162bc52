package nemesis

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Churn replaces nodes.
const Churn Kind = "churn"

// Departure is how churn takes a node away.
type Departure string

// The departures.
const (
	Leaves  Departure = "leave"
	Crashes Departure = "crash"
)

var churn = Definition{
	Kind: Churn, Doc: "adds nodes with new names while others leave or crash", Shapes: []Shape{Random, Oldest, Active},
	Params: []params.Spec{
		{Name: "churn-rate", Kind: params.Number, Max: 1000, Doc: "the share of the nodes that churn replaces each second"},
		{Name: "churn-process", Kind: params.Choice, Choices: []string{"constant", "poisson"}, Doc: "how churn is spaced; by default the seed chooses"},
		{Name: "churn-victims", Kind: params.Choice, Choices: []string{"random", "oldest", "active"}, Doc: "whom churn takes; by default the seed chooses"},
	},
	Keys:  []string{"join", "depart"},
	Lacks: func(f *Fault) string { return unless(f.ChangesMembers(), "join, depart or both") },
	Plan:  planChurn, Needs: NeedsNewHosts, Instant: true,
	Start: Stage.Replace, Describe: describeChurn,
}

// ChangesMembers reports whether the fault adds a node or takes one away.
func (f Fault) ChangesMembers() bool { return f.Join != "" || f.Depart != "" }

// planChurn replaces one node at a time, so the number of nodes stays constant.
func planChurn(p Planning) []Fault {
	n := float64(len(p.Nodes))
	rate := cmp.Or(p.Profile.ChurnRate, 8/n/p.Duration.Seconds()) * []float64{0.3, 0.6, 1, 1}[p.Rand.IntN(4)]
	poisson := p.Rand.IntN(2) == 0
	shape := Churn.Shapes()[p.Rand.IntN(len(Churn.Shapes()))]
	if p.Params.Has("churn-rate") {
		rate = p.Params.Number("churn-rate")
	}
	if p.Params.Has("churn-process") {
		poisson = p.Params["churn-process"] == "poisson"
	}
	if p.Params.Has("churn-victims") {
		shape = Shape(p.Params["churn-victims"])
	}
	if rate == 0 {
		return nil
	}
	departures := p.Profile.Departures
	if len(departures) == 0 {
		departures = []Departure{Leaves, Crashes}
	}
	mean := min(1/(rate*n), 1e9)
	var faults []Fault
	for at := time.Duration(0); len(faults) <= MaxFaults; {
		gap := mean
		if poisson {
			gap = min(gap*p.Rand.ExpFloat64(), 1e9)
		}
		at = max(at+time.Duration(gap*1e6)*time.Microsecond, p.earliestChurn(faults, rate))
		if at >= p.Duration {
			if len(faults) > 0 {
				break
			}
			at = p.Duration / 2
		}
		faults = append(faults, Fault{
			Kind: Churn, At: text.Duration(at), Shape: shape, Draw: p.Rand.Uint32(),
			Join: NodeName(len(p.Nodes) + len(faults) + 1), Depart: departures[p.Rand.IntN(len(departures))],
		})
	}
	return faults
}

// earliestChurn holds back a burst that would break the system's bound within one
// window although the mean rate respects it.
func (p Planning) earliestChurn(earlier []Fault, rate float64) time.Duration {
	if rate >= p.Profile.ChurnBound {
		return 0
	}
	allowed, window := p.churnQuota()
	if len(earlier) < allowed {
		return 0
	}
	return earlier[len(earlier)-allowed].At.D() + window + time.Microsecond
}

func (p Planning) churnQuota() (allowed int, window time.Duration) {
	if window = p.Profile.ChurnWindow; p.Real {
		window += window / 2
	}
	return max(1, ChurnAllowed(p.Profile, len(p.Nodes))), window
}

// HeldChurnRate returns the rate to which the test's own churn-rate is held back, if it is.
func (p Planning) HeldChurnRate() (rate float64, held bool) {
	allowed, window := p.churnQuota()
	asked, ceiling := p.Params.Number("churn-rate"), float64(allowed)/float64(len(p.Nodes))/window.Seconds()
	return ceiling, slices.Contains(p.Kinds, Churn) && asked > ceiling && asked < p.Profile.ChurnBound
}

// ChurnAllowed returns how many of n nodes may be replaced within one window.
func ChurnAllowed(profile Profile, n int) int {
	const roundingError = 1e-6
	return int(math.Ceil(profile.ChurnBound*profile.ChurnWindow.Seconds()*float64(n)-roundingError)) - 1
}

func describeChurn(line Line) string {
	var changes []string
	if line.Join != "" {
		changes = append(changes, line.Join+" joins")
	}
	if len(line.Nodes) > 0 && Departure(line.Depart) == Leaves {
		changes = append(changes, text.Names(line.Nodes)+" leaves")
	} else if len(line.Nodes) > 0 {
		changes = append(changes, text.Names(line.Nodes)+" crashes")
	}
	return strings.Join(changes, ", ")
}

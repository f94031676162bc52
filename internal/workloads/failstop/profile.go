// Package failstop plans the faults for systems whose nodes have one life, come and
// go at any rate, and talk over reliable links with a delay bound.
package failstop

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/workload"
)

// Profile returns what such a system assumes. A newcomer needs joinTime to join, and
// departures that are less than reach apart can meet in one round of the protocol.
func Profile(setup workload.Setup, joinTime, reach time.Duration) nemesis.Profile {
	return nemesis.Profile{
		Delay: setup.Params.Duration("delta"), Lossless: true,
		CrashForever: true, Survivors: max(2, setup.Nodes/2),
		// About a fifth of the nodes are joining at any time.
		ChurnRate: 0.2 / joinTime.Seconds(),
		Planners: map[nemesis.Kind]nemesis.Planner{
			nemesis.Churn: func(p nemesis.Planning) []nemesis.Fault { return planChurn(p, reach) },
		},
	}
}

// planChurn reshapes the standard churn. Nodes crash only if the test asks for crashes,
// and then in mid-send. Unless the test sets the pace, departures come in bunches.
func planChurn(p nemesis.Planning, reach time.Duration) []nemesis.Fault {
	standard := p
	standard.Kinds, standard.Profile.Planners = []nemesis.Kind{nemesis.Churn}, nil
	if !slices.Contains(p.Kinds, nemesis.Crash) {
		standard.Profile.Departures = []nemesis.Departure{nemesis.Leaves}
	}
	faults, err := nemesis.Plan(p.Rand.Uint64(), standard)
	if err != nil {
		return nil
	}
	if !p.Params.Has("churn-rate") && !p.Params.Has("churn-process") {
		bunch(p, faults, reach)
	}
	for i, f := range faults {
		if !p.Params.Has("churn-victims") {
			faults[i].Shape = nemesis.Active
		}
		if f.Depart == nemesis.Crashes && !p.Real && !p.Params.Has("churn-victims") {
			faults[i].Depart, faults[i].Draw = "", 0
			faults = append(faults, nemesis.Fault{Kind: nemesis.Crash, At: f.At, Shape: nemesis.One, Draw: f.Draw, Forever: true, MidSend: true})
		}
	}
	return faults
}

// bunch pulls changes up to the one before them. Now and then it replaces all the nodes at once.
func bunch(p nemesis.Planning, faults []nemesis.Fault, reach time.Duration) {
	for i := 1; i < len(faults); i++ {
		if p.Rand.IntN(2) == 0 {
			faults[i].At = min(faults[i].At, faults[i-1].At+text.Duration(p.Between(0, reach)))
		}
	}
	if last := len(faults) - len(p.Nodes); last >= 0 && p.Rand.IntN(3) == 0 {
		for i := last; i < len(faults); i++ {
			faults[i].At = faults[len(faults)-1].At
		}
	}
}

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
		CrashForever: true, Survivors: min(2, setup.Nodes-1),
		// At most a quarter of the nodes are joining at any time, on average.
		ChurnRate: 0.25 / joinTime.Seconds(),
		Planners: map[nemesis.Kind]nemesis.Planner{
			nemesis.Crash: planCrashes,
			nemesis.Churn: func(p nemesis.Planning) []nemesis.Fault { return planChurn(p, reach) },
		},
	}
}

// standard returns the standard planner's faults of one kind.
func standard(p nemesis.Planning, kind nemesis.Kind) []nemesis.Fault {
	p.Kinds, p.Profile.Planners = []nemesis.Kind{kind}, nil
	// The caller's own Plan reports a kind that would do nothing.
	faults, _ := nemesis.Plan(p.Rand.Uint64(), p)
	return faults
}

// planCrashes takes only the last founder if there is churn, which plans the other crashes.
func planCrashes(p nemesis.Planning) []nemesis.Fault {
	faults := standard(p, nemesis.Crash)
	if len(faults) > 0 && slices.Contains(p.Kinds, nemesis.Churn) {
		faults = faults[:1]
		if !p.Params.Has("churn-victims") {
			faults[0].Nodes, faults[0].Draw = slices.Clone(p.Nodes[len(p.Nodes)-1:]), 0
		}
	}
	return faults
}

// planChurn reshapes the standard churn. Nodes crash only if the test asks for crashes
// too. Unless the test sets the pace, changes come in bunches.
func planChurn(p nemesis.Planning, reach time.Duration) []nemesis.Fault {
	crashes := slices.Contains(p.Kinds, nemesis.Crash)
	if !crashes {
		p.Profile.Departures = []nemesis.Departure{nemesis.Leaves}
	}
	faults := standard(p, nemesis.Churn)
	freePace := !p.Params.Has("churn-rate") && !p.Params.Has("churn-process")
	for i := 1; freePace && i < len(faults); i++ {
		if p.Rand.IntN(2) == 0 {
			faults[i].At = min(faults[i].At, faults[i-1].At+text.Duration(p.Between(0, reach)))
		}
	}
	switch {
	case p.Params.Has("churn-victims"):
		return faults
	case crashes:
		return nameVictims(p, faults)
	}
	// Half of the runs end with all the nodes being replaced at once.
	turnover := freePace && !p.Real && p.Rand.IntN(2) == 0
	for i := range faults {
		faults[i].Shape = nemesis.Active
		if turnover && i >= len(faults)-len(p.Nodes) {
			faults[i].At = faults[len(faults)-1].At
		}
	}
	return faults
}

// nameVictims spares the first founder. If all the members of one moment could crash,
// what only they knew would be lost, and no protocol could answer for that.
func nameVictims(p nemesis.Planning, changes []nemesis.Fault) []nemesis.Fault {
	crashShare := []float64{0.05, 0.5, 0.5, 0.8}[p.Rand.IntN(4)]
	mortals := slices.Clone(p.Nodes[1:max(1, len(p.Nodes)-1)])
	var faults []nemesis.Fault
	for _, change := range changes {
		f := nemesis.Fault{Kind: nemesis.Churn, At: change.At, Join: change.Join}
		if len(mortals) > 0 {
			// The older of two is more often past its join.
			i := min(p.Rand.IntN(len(mortals)), p.Rand.IntN(len(mortals)))
			victim := []string{mortals[i]}
			mortals = slices.Delete(mortals, i, i+1)
			switch {
			case p.Rand.Float64() >= crashShare:
				f.Nodes, f.Depart = victim, nemesis.Leaves
			case p.Real:
				f.Nodes, f.Depart = victim, nemesis.Crashes
			default:
				faults = append(faults, nemesis.Fault{Kind: nemesis.Crash, At: f.At, Shape: nemesis.One, Nodes: victim, Forever: true, MidSend: true})
			}
		}
		faults, mortals = append(faults, f), append(mortals, f.Join)
	}
	return faults
}

// Package lookup is the workload of a ring that nodes join under an id, and in
// which clients look up the predecessors of an id.
package lookup

import (
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/workload"
)

// Definition is the lookup workload. Its times are those of the MultiChord paper's
// simulations; b and c are the least that its theorem allows once anything changes.
var Definition = workload.Definition{
	Name:  "lookup",
	Doc:   "nodes join a ring of ids, and clients ask for the predecessors of an id",
	Model: "lookup",
	Params: []params.Spec{
		{Name: "bits", Kind: params.Int, Default: "20", Min: 1, Max: 62, Doc: "ids run from 0 to 2^bits - 1"},
		{Name: "c", Kind: params.Int, Default: "12", Min: 2, Max: 1e4, Doc: "the predecessors in an answer, and the queries in each stage"},
		{Name: "b", Kind: params.Int, Default: "29", Min: 1, Max: 1e5, Doc: "the radius of the blocks that nodes keep"},
		{Name: "d", Kind: params.Duration, Default: "50ms", Min: 0.001, Max: 3600, Doc: "the bound on a message's delay"},
		{Name: "gossip", Kind: params.Duration, Default: "10s", Min: 0.001, Max: 86400, Doc: "T_g, the time between pings and between refreshes"},
		{Name: "join-wait", Kind: params.Duration, Default: "11s", Max: 86400, Doc: "T_j, how long a joiner waits after its lookups"},
		{Name: "expiry", Kind: params.Duration, Default: "55s", Min: 0.001, Max: 86400, Doc: "T_e, how long a finger outlives its node's last word"},
		{Name: "targets", Kind: params.Choice, Default: "aimed", Choices: []string{"aimed", "uniform"}, Doc: "whether lookups seek out nodes' ids, recent changes and new nodes"},
	},
	New:   newWorkload,
	Terms: terms,
}

// realSkew is allowed between real clocks, which never agree exactly. It lies within
// the slack that the checker adds to e and T_e on real hosts.
const realSkew = 25 * time.Millisecond

type settings struct {
	bits, b, c                  int
	d, gossip, joinWait, expiry time.Duration
}

func settingsOf(p params.Values) settings {
	return settings{
		bits: p.Int("bits"), b: p.Int("b"), c: p.Int("c"),
		d: p.Duration("d"), gossip: p.Duration("gossip"), joinWait: p.Duration("join-wait"), expiry: p.Duration("expiry"),
	}
}

// window is the time in which joins count against joinbd.
func (s settings) window() time.Duration { return s.gossip + 2*s.d }

// joinGap keeps two joins out of one window, although the lookups of the first
// may take a few stages more than those of the second.
func (s settings) joinGap() time.Duration { return s.window() + 8*s.d }

// patience outlasts the latency bound, so that a timeout proves a breach.
func (s settings) patience() time.Duration { return time.Duration(4*(s.bits+1)+2) * s.d }

func terms(setup workload.Setup) workload.Terms {
	s := settingsOf(setup.Params)
	profile := nemesis.Profile{
		// The paper's clocks agree exactly, and zero would mean that nothing is assumed.
		Delay: s.d, Skew: time.Nanosecond, Lossless: true,
		Departures: []nemesis.Departure{nemesis.Crashes}, CrashForever: true,
		Planners: map[nemesis.Kind]nemesis.Planner{nemesis.Crash: s.planCrashes, nemesis.Skew: planClocks},
	}
	if setup.Real {
		profile.Skew = realSkew
	}
	if !setup.Params.Has("churn-rate") {
		profile.Planners[nemesis.Churn] = s.planChurn
	}
	// Only a ring that claims the theorem's bounds on change is held to its constraints.
	var constraints []checkers.Assumption
	if p := setup.Params; p.Has("joinbd") || p.Has("failbd") {
		constraints = s.constraints(p.Int("joinbd"), p.Int("failbd"))
	}
	return workload.Terms{
		Profile:     profile,
		Constraints: constraints,
		Timeout:     s.patience(),
		// The last joiner finishes, and then the final lookup runs alone, as Theorem 3.2 asks.
		Settle: s.joinWait + s.expiry + 16*s.d,
	}
}

// constraints are those of the paper's section 3.
func (s settings) constraints(joinbd, failbd int) []checkers.Assumption {
	longer := func(name string, value, bound time.Duration) checkers.Assumption {
		return checkers.Assumption{Name: name, Bound: text.Milliseconds(bound), Observed: text.Milliseconds(value), Unit: "ms", Held: value > bound}
	}
	belowC, leastB := 7*joinbd+4*failbd, 2*s.c+3*joinbd+max(2*joinbd, failbd)
	return []checkers.Assumption{
		longer("T_j > T_g + 2d", s.joinWait, s.window()),
		longer("T_e > 5(T_g + 2d)", s.expiry, 5*s.window()),
		{Name: "c > 7 joinbd + 4 failbd", Bound: float64(belowC), Observed: float64(s.c), Held: s.c > belowC},
		{Name: "b >= 2c + 3 joinbd + max(2 joinbd, failbd)", Bound: float64(leastB), Observed: float64(s.b), Held: s.b >= leastB},
	}
}

// Package discovery is the workload in which nodes join through hints and must
// come to know each other.
package discovery

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// The ways in which the founders are hinted at each other.
const (
	star  = "star"  // all at the first
	chain = "chain" // each at the one before it
	tree  = "tree"  // each at some of those before it, and perhaps at one that comes later
	path  = "path"  // every other one is a creator, and those between are hinted at both sides
)

// Definition is the discovery workload.
var Definition = workload.Definition{
	Name:  "discovery",
	Doc:   "nodes join through hints and report the names that they know",
	Model: "discovery",
	Params: []params.Spec{
		{Name: "gossip", Kind: params.Duration, Default: "100ms", Min: 0.001, Max: 86400, Doc: "the time between a node's sends"},
		{Name: "d", Kind: params.Duration, Default: "40ms", Min: 0.001, Max: 3600, Doc: "the bound on a message's delay"},
		{Name: "hints", Kind: params.Int, Min: 1, Max: 1e6, Doc: "how many hints a joiner gets; by default one to three"},
		{Name: "founding", Kind: params.Choice, Choices: []string{star, chain, tree, path}, Doc: "how the founders are hinted at each other; by default the seed chooses one with a single creator"},
	},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		p := setup.Params
		return &joins{gossip: p.Duration("gossip"), round: round(p), hints: p.Int("hints"), founding: p["founding"]}, nil
	},
	Terms: terms,
}

func round(p params.Values) time.Duration { return p.Duration("gossip") + p.Duration("d") }

func terms(setup workload.Setup) workload.Terms {
	// Two rounds each for a joiner and for one that waits on it, and the bound for
	// the widest graph, with a round to spare.
	rounds := 4 + 1 + bits.Len(uint(setup.Nodes)) + 1
	return workload.Terms{
		Profile: nemesis.Profile{
			Delay: setup.Params.Duration("d"), Departures: []nemesis.Departure{nemesis.Crashes},
			CrashForever: true, Survivors: setup.Nodes - max(1, setup.Nodes/3),
		},
		Settle:      time.Duration(rounds) * round(setup.Params),
		ModelParams: map[string]string{"round": round(setup.Params).String()},
	}
}

type joins struct {
	gossip, round time.Duration
	hints         int
	founding      string
	founders      []string
}

// Next lets every turn pass: the founders and churn make all the joins.
func (*joins) Next(workloads.Cluster, workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{}, false
}

func (j *joins) Join(cluster workloads.Cluster, node string, founder bool) (workloads.Op, bool) {
	rng := cluster.Rand()
	if !founder {
		hints := j.pick(rng, cluster.Active())
		// Any running node may be a hint too, although it may not have joined yet.
		if extra := workload.Pick(rng, cluster.Running(), 1)[0]; len(hints) > 1 && extra != node && !slices.Contains(hints, extra) {
			hints[0] = extra
		}
		return workloads.Op{F: "join", Value: history.Of(hints), Timeout: workloads.Forever}, true
	}
	if j.founders == nil {
		j.founders = slices.Clone(cluster.Running())
		if j.founding == "" {
			j.founding = []string{star, chain, tree, tree}[rng.IntN(4)]
		}
	}
	i := slices.Index(j.founders, node)
	// The load waits for the founders, so they cannot wait for ever. Each may have to wait for all before it.
	op := workloads.Op{F: "join", Value: history.Of(j.founderHints(rng, i)), Timeout: time.Duration(2*i+4) * j.round}
	// Along a path all nodes keep one beat, so that every joiner is active before any
	// of them gossips, and the graph is still long when the rounds begin to count.
	if j.founding != path && i > 0 {
		op.After = time.Duration(rng.Int64N(int64(j.gossip))).Truncate(time.Microsecond)
	}
	return op, true
}

func (j *joins) founderHints(rng *rand.Rand, i int) []string {
	next := j.founders[i+1 : min(i+2, len(j.founders))]
	switch {
	case i == 0, j.founding == path && i%2 == 0:
		return []string{}
	case j.founding == path:
		return append([]string{j.founders[i-1]}, next...)
	case j.founding == star:
		return j.founders[:1]
	case j.founding == chain:
		return j.founders[i-1 : i]
	}
	hints := j.pick(rng, j.founders[:i])
	if len(hints) > 1 && rng.IntN(2) == 0 {
		copy(hints, next)
	}
	return hints
}

// pick returns one joiner's hints from among the candidates.
func (j *joins) pick(rng *rand.Rand, candidates []string) []string {
	count := j.hints
	if count == 0 {
		count = []int{1, 1, 2, 3}[rng.IntN(4)]
	}
	return workload.Pick(rng, candidates, count)
}

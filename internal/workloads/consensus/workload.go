// Package consensus is the workload in which nodes propose or abstain in many
// instances of consensus, under the environment assumptions of CUP.
package consensus

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/failstop"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the consensus workload.
var Definition = workload.Definition{
	Name:  "consensus",
	Doc:   "each turn begins an instance of consensus, in which nodes propose or abstain",
	Model: "consensus",
	Params: []params.Spec{
		{Name: "delta", Kind: params.Duration, Default: "20ms", Min: 0.001, Max: 3600, Doc: "the bound on a message's delay"},
		{Name: "spread", Kind: params.Duration, Default: "40ms", Max: 3600, Doc: "the longest time between the first and the last proposal of an instance"},
		{Name: "abstain", Kind: params.Number, Default: "0.2", Max: 1, Doc: "the share of the nodes that abstain"},
	},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		w := &ballots{spread: setup.Params.Duration("spread"), abstain: setup.Params.Number("abstain")}
		if w.lastStart = setup.Duration - w.spread - time.Nanosecond; setup.Real {
			w.lastStart -= min(setup.Duration/4, time.Second)
		}
		return w, nil
	},
	Terms: func(setup workload.Setup) workload.Terms {
		delta := setup.Params.Duration("delta")
		// Six delays find the last crash out, and Theorem 5.4 leaves three rounds and an answer.
		return workload.Terms{Profile: failstop.Profile(setup, 12*delta, 2*delta), Settle: 12 * delta}
	},
}

type ballots struct {
	spread  time.Duration
	abstain float64
	// lastStart leaves each instance the time to reach all its nodes before the load stops.
	lastStart time.Duration
	// open holds the instances in which some node has yet to act, oldest first.
	open []*ballot
}

// ballot is one instance. Its nodes act one after another, each being planned when
// the one before it acts, so that a late world can leave out a node that has gone.
type ballot struct {
	key   history.Value
	rand  *rand.Rand
	parts []part
	// next is the part that has been planned and has not yet been seen.
	next int
	// sameWorlds gives every proposer the whole list.
	sameWorlds bool
}

type part struct {
	node     string
	at       time.Duration
	abstains bool
	value    int
}

func (w *ballots) Begin(cluster workloads.Cluster) { w.lastStart += cluster.Now() }

func (w *ballots) Leave(workloads.Cluster, string) (workloads.Op, bool) {
	return workloads.Op{F: "leave", Timeout: workloads.Forever}, true
}

func (w *ballots) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if cluster.Now() > w.lastStart {
		return workloads.Op{}, false
	}
	rng := rand.New(rand.NewPCG(cluster.Rand().Uint64(), 0))
	b := &ballot{key: history.Of(turn.Number), rand: rng, sameWorlds: rng.IntN(2) == 0}
	spread := w.spread * time.Duration(rng.IntN(3)) / 2
	b.parts = []part{{node: turn.Node, at: cluster.Now()}}
	for _, node := range cluster.Active() {
		if node != turn.Node {
			at := cluster.Now() + time.Duration(rng.Int64N(int64(spread)+1)).Truncate(time.Microsecond)
			b.parts = append(b.parts, part{node: node, at: at, abstains: rng.Float64() < w.abstain})
		}
	}
	slices.SortStableFunc(b.parts, func(a, b part) int { return int(a.at - b.at) })
	b.drawValues()
	w.open = append(w.open, b)
	return b.op(cluster), true
}

// Probe begins an instance of one node, since the others act only while the load lasts.
func (*ballots) Probe(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	alone := ballot{key: history.Of(turn.Number), parts: []part{{node: turn.Node, value: 1}}, sameWorlds: true}
	return alone.op(cluster), true
}

// drawValues often has one node alone hold the least value: its crash is what splits the others.
func (b *ballot) drawValues() {
	const most = 9
	lone := b.rand.IntN(3) > 0
	for i := range b.parts {
		if b.parts[i].value = most; !lone {
			b.parts[i].value = 1 + b.rand.IntN(most)
		}
	}
	b.parts[b.rand.IntN(len(b.parts))].value = 1 + b.rand.IntN(most)
}

// op keeps world consistency: a world holds every proposer that is still running.
// Whether it holds an abstainer, or a node that has gone, is left to chance.
func (b *ballot) op(cluster workloads.Cluster) workloads.Op {
	p := b.parts[b.next]
	op := workloads.Op{F: "abstain", Key: b.key, Node: p.node, After: max(0, p.at-cluster.Now())}
	if p.abstains {
		return op
	}
	var world []string
	for _, other := range b.parts {
		if b.sameWorlds || !other.abstains && slices.Contains(cluster.Running(), other.node) || b.rand.IntN(2) == 0 {
			world = append(world, other.node)
		}
	}
	slices.Sort(world)
	op.F, op.Returns, op.Timeout = "propose", true, workloads.Forever
	op.Value = history.Of(struct {
		Value int      `json:"value"`
		World []string `json:"world"`
	}{p.value, world})
	return op
}

// Observe moves an instance on when the node that is due acts, or goes down first.
func (w *ballots) Observe(cluster workloads.Cluster, line history.Op) {
	wentDown := events.IsDown(&line)
	if line.Type != history.Invoke && !wentDown {
		return
	}
	w.open = slices.DeleteFunc(w.open, func(b *ballot) bool {
		if b.parts[b.next].node != line.Node || !wentDown && line.Key != b.key {
			return false
		}
		for b.next++; b.next < len(b.parts); b.next++ {
			if slices.Contains(cluster.Active(), b.parts[b.next].node) {
				cluster.Invoke(b.op(cluster))
				return false
			}
		}
		return true
	})
}

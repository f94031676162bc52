package lookup

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

const (
	// hintCount is more than the crashes that one join can meet.
	hintCount = 3
	// recentChanges is how many joins and crashes aimed lookups return to.
	recentChanges = 8
)

type ring struct {
	settings
	aimed bool
	// ids holds the id of each node that has not crashed.
	ids map[string]int64
	// taken holds those ids, and those of crashed nodes that fingers may still name.
	taken   map[int64]bool
	retired []retirement
	recent  []int64

	founders []string
	waves    map[string]int
	loading  bool
}

type retirement struct {
	id int64
	at time.Duration
}

func newWorkload(setup workload.Setup) (workloads.Workload, error) {
	s := settingsOf(setup.Params)
	if int64(setup.Nodes) > 1<<s.bits/2 {
		return nil, fmt.Errorf("parameter bits: %d nodes need at least twice as many ids, and %d bits give %d", setup.Nodes, s.bits, 1<<s.bits)
	}
	return &ring{settings: s, aimed: setup.Params["targets"] == "aimed", ids: map[string]int64{}, taken: map[int64]bool{}}, nil
}

// assign draws a free id for the node. Where crashes have used them all up, it
// frees the one that has been out of use for longest.
func (r *ring) assign(rng *rand.Rand, node string, now time.Duration) int64 {
	full := func() bool { return int64(len(r.taken)) >= 1<<r.bits }
	for len(r.retired) > 0 && (r.retired[0].at < now-2*r.expiry || full()) {
		delete(r.taken, r.retired[0].id)
		r.retired = r.retired[1:]
	}
	id := rng.Int64N(1 << r.bits)
	for r.taken[id] && !full() {
		id = r.wrap(id + 1)
	}
	r.ids[node], r.taken[id] = id, true
	return id
}

func (r *ring) wrap(id int64) int64 { return id & (1<<r.bits - 1) }

func (r *ring) found(cluster workloads.Cluster) {
	r.founders = slices.Clone(cluster.Running())
	// A stream for each name keeps a founder's id when shrinking removes another.
	key, ids := random.Key(cluster.Rand().Uint64()), make([]int64, len(r.founders))
	for i, node := range r.founders {
		ids[i] = r.assign(key.Named(node).Rand(), node, cluster.Now())
	}
	r.waves = map[string]int{}
	for i, wave := range foundingWaves(ids, r.b) {
		r.waves[r.founders[i]] = wave
	}
}

func (r *ring) Join(cluster workloads.Cluster, node string, founder bool) (workloads.Op, bool) {
	op := workloads.Op{F: "join", Timeout: r.joinWait + r.patience()}
	hints := []string{}
	if founder {
		if r.founders == nil {
			r.found(cluster)
		}
		if wave := r.waves[node]; wave > 0 {
			op.After, hints = time.Duration(wave)*r.joinGap(), r.founders[:1]
		}
	} else {
		rng := cluster.Rand()
		r.assign(rng, node, cluster.Now())
		hints = workload.Pick(rng, cluster.Active(), hintCount)
	}
	op.Value = history.Of(map[string]any{"id": r.ids[node], "hints": hints})
	return op, true
}

func (r *ring) Begin(workloads.Cluster) { r.loading = true }

func (r *ring) Observe(cluster workloads.Cluster, line history.Op) {
	id, known := r.ids[line.Node]
	switch {
	case !known || line.Process.IsNemesis():
		return
	case line.F == events.Crash:
		delete(r.ids, line.Node)
		r.retired = append(r.retired, retirement{id, cluster.Now()})
	case line.F != "join" || line.Type != history.OK || !r.loading:
		return
	case r.aimed:
		// A node knows least at the moment when it joins.
		op := r.lookupOf(cluster.Rand().Int64N(1 << r.bits))
		op.Node = line.Node
		cluster.Invoke(op)
	}
	r.recent = append(r.recent[max(0, len(r.recent)+1-recentChanges):], id)
}

func (r *ring) lookupOf(target int64) workloads.Op {
	return workloads.Op{F: "lookup", Value: history.Int(r.wrap(target)), Returns: true}
}

func (r *ring) Next(cluster workloads.Cluster, _ workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	target, near, running := rng.Int64N(1<<r.bits), rng.Int64N(3)-1, cluster.Running()
	switch aim := rng.IntN(8); {
	case !r.aimed:
	case aim == 0:
		target = near // where the ring wraps
	case aim <= 2 && len(running) > 0:
		target = r.ids[running[rng.IntN(len(running))]] + near
	case aim <= 4 && len(r.recent) > 0:
		target = r.recent[rng.IntN(len(r.recent))] + 1
	}
	return r.lookupOf(target), true
}

// Final makes one lookup in all, as the latency bound holds only for one that runs alone.
func (r *ring) Final(cluster workloads.Cluster, node string) []workloads.Op {
	if active := cluster.Active(); len(active) == 0 || node != active[0] {
		return nil
	}
	if rng := cluster.Rand(); !r.aimed || rng.IntN(2) == 0 {
		return []workloads.Op{r.lookupOf(rng.Int64N(1 << r.bits))}
	}
	return []workloads.Op{r.lookupOf(r.ids[node] + 1)}
}

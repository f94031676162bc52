// Package register reads, writes and compares-and-sets several registers. Every
// written value is unique, which lets the checker judge without a search.
package register

import (
	"cmp"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the register workload.
var Definition = define("register", "reads and writes unique values on several keys, with compare-and-set where the system has it", "false")

// LinKV is the same under Maelstrom's name, whose nodes all have compare-and-set.
var LinKV = define("lin-kv", "Maelstrom's key-value store: read, write and compare-and-set on several keys", "true")

func define(name, doc, cas string) workload.Definition {
	return workload.Definition{
		Name: name, Doc: doc, Model: "register", Overwrites: true,
		Params: []params.Spec{
			{Name: "keys", Kind: params.Int, Default: "3", Min: 1, Max: 10_000, Doc: "how many registers there are"},
			{Name: "cas", Kind: params.Bool, Default: cas, Doc: "whether clients compare-and-set; on by default for a server whose client can"},
			workload.Reads,
		},
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return &registers{keys: setup.Params.Int("keys"), cas: setup.Params.Bool("cas"), reads: workload.ReadShare(setup, evenMix), seen: map[history.Value]sightings{}}, nil
		},
	}
}

const evenMix = 0.5

type registers struct {
	keys  int
	cas   bool
	reads float64
	seen  map[history.Value]sightings
}

// sightings are a key's last two known values. A compare-and-set from the latest
// mostly succeeds, and one from the earlier must not.
type sightings struct{ latest, earlier history.Value }

func read(key history.Value) workloads.Op { return workloads.Op{F: "read", Key: key, Returns: true} }

func (r *registers) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	key, value := history.Int(int64(cluster.Rand().IntN(r.keys))), history.Int(int64(turn.Number))
	choice := cluster.Rand().IntN(4)
	reads := choice < 2
	if r.reads != evenMix {
		reads = cluster.Rand().Float64() < r.reads
	}
	switch {
	case reads:
		return read(key), true
	case choice%2 == 0 && r.cas:
		from := r.seen[key].latest
		if cluster.Rand().IntN(4) == 0 {
			from = r.seen[key].earlier
		}
		const neverWritten = "0"
		return workloads.Op{F: "cas", Key: key, Value: history.List(cmp.Or(from, neverWritten), value)}, true
	}
	return workloads.Op{F: "write", Key: key, Value: value}, true
}

func (r *registers) Observe(_ workloads.Cluster, line history.Op) {
	if !r.cas || line.Type != history.OK {
		return
	}
	value := line.Value
	if pair, _ := line.Value.List(); line.F == "cas" && len(pair) == 2 {
		value = pair[1]
	}
	if seen := r.seen[line.Key]; value != seen.latest {
		r.seen[line.Key] = sightings{value, seen.latest}
	}
}

func (r *registers) Final(workloads.Cluster, string) []workloads.Op {
	reads := make([]workloads.Op, r.keys)
	for key := range reads {
		reads[key] = read(history.Int(int64(key)))
	}
	return reads
}

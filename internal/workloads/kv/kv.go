// Package kv gets, puts and appends strings on several keys.
package kv

import (
	"strconv"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the kv workload.
var Definition = workload.Definition{
	Name: "kv", Model: "kv", Doc: "gets, puts and appends unique strings on several keys",
	Params: []params.Spec{{Name: "keys", Kind: params.Int, Default: "3", Min: 1, Max: 10_000, Doc: "how many strings there are"}, workload.Reads},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return store{setup.Params.Int("keys"), workload.ReadShare(setup, 0.5)}, nil
	},
	Overwrites: true,
}

type store struct {
	keys  int
	reads float64
}

func get(key int) workloads.Op {
	return workloads.Op{F: "get", Key: history.Int(int64(key)), Returns: true}
}

// Next makes one update in five a put, which keeps the strings short.
func (s store) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	op := get(cluster.Rand().IntN(s.keys))
	value := history.Text("x" + strconv.Itoa(turn.Number) + ";")
	switch {
	case cluster.Rand().Float64() < s.reads:
	case cluster.Rand().IntN(5) == 0:
		op = workloads.Op{F: "put", Key: op.Key, Value: value}
	default:
		op = workloads.Op{F: "append", Key: op.Key, Value: value}
	}
	return op, true
}

func (s store) Final(workloads.Cluster, string) []workloads.Op {
	gets := make([]workloads.Op, s.keys)
	for key := range gets {
		gets[key] = get(key)
	}
	return gets
}

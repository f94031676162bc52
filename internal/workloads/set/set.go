// Package set adds unique elements to a collection that only grows, and reads it.
package set

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the set workload.
var Definition = workload.Definition{
	Name: "set", Doc: "adds unique elements to one set and reads it, at the end from every node", Model: "set",
	Params: []params.Spec{workload.Reads}, Converges: true, Reflects: HoldsAll,
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return Growing{Add: "add", ReadShare: workload.ReadShare(setup, 0.1)}, nil
	},
}

// elementsPerTurn bounds the mean size of the reads. Each holds the whole
// collection, so at a fixed share the history would grow with the square of its length.
const elementsPerTurn = 1000

// Growing is a workload over a collection that only grows.
type Growing struct {
	// Add names the operation that adds an element.
	Add       string
	ReadShare float64
}

// Read is the operation that returns the whole collection.
var Read = workloads.Op{F: "read", Returns: true}

// Next implements workloads.Workload.
func (g Growing) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if cluster.Rand().Float64() < min(g.ReadShare, elementsPerTurn/float64(turn.Number)) {
		return Read, true
	}
	return workloads.Op{F: g.Add, Value: history.Int(int64(turn.Number))}, true
}

// Probe implements workload.Prober. Late in a long run Next would hardly ever read.
func (g Growing) Probe(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if g.ReadShare > 0 && cluster.Rand().IntN(2) == 0 {
		return Read, true
	}
	return workloads.Op{F: g.Add, Value: history.Int(int64(turn.Number))}, true
}

// Final implements workloads.Finisher.
func (Growing) Final(workloads.Cluster, string) []workloads.Op { return []workloads.Op{Read} }

// HoldsAll reports whether a read holds every element that was surely added.
func HoldsAll(read history.Value, added, _ []history.Value) bool {
	elements, _ := read.List()
	held := make(map[history.Value]bool, len(elements))
	for _, element := range elements {
		held[element] = true
	}
	return !slices.ContainsFunc(added, func(element history.Value) bool { return !held[element] })
}

// Package transactions holds the workloads whose one operation is a transaction:
// a few reads and writes, on lists or on registers.
package transactions

import (
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/transactions/isolation"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/keyspace"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// What a step can do.
const (
	read   history.Value = `"r"`
	write  history.Value = `"w"`
	extend history.Value = `"append"`
)

// MaxLength is the parameter that bounds a transaction.
var MaxLength = params.Spec{Name: "max-txn-length", Kind: params.Int, Default: "4", Min: 1, Max: 1000, Doc: "the most steps in a transaction"}

// The workloads.
var (
	ListAppend = define("list-append", extend, "transactions that append to lists and read them; at the end every key is read")
	RWRegister = define("rw-register", write, "transactions that write and read registers; at the end every key is read")

	MaelstromListAppend = forMaelstrom(ListAppend)
	MaelstromRWRegister = forMaelstrom(RWRegister)

	MultiRegister = workload.Definition{
		Name: "multi-register", Model: "multi-register", Doc: "transactions that write and read a few registers, which must be linearizable",
		Params: []params.Spec{{Name: "keys", Kind: params.Int, Default: "3", Min: 1, Max: 100, Doc: "how many registers there are"}, MaxLength, workload.Reads},
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return fixedRegisters{shapeOf(setup), setup.Params.Int("keys")}, nil
		},
		Overwrites: true,
	}
)

func define(name string, update history.Value, doc string) workload.Definition {
	return workload.Definition{
		Name: name, Model: name, Doc: doc,
		Params: slices.Concat([]params.Spec{levels.Param, MaxLength}, keyspace.Params, []params.Spec{workload.Reads}),
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return &freshKeys{shapeOf(setup), update, keyspace.New(setup.Params)}, nil
		},
		Overwrites: update == write, Converges: true,
	}
}

// forMaelstrom asks of a node what Maelstrom does: the isolation level alone, with neither durability nor convergence.
func forMaelstrom(d workload.Definition) workload.Definition {
	d.Name, d.Doc, d.Converges = "txn-"+d.Name, d.Name+" on Maelstrom's terms, which do not ask that writes last or that nodes converge", false
	d.Terms = func(workload.Setup) workload.Terms {
		return workload.Terms{
			Timeout:     5 * time.Second,
			ModelParams: map[string]string{isolation.Durable.Name: "false", isolation.WritesFollowReads.Name: "true"},
		}
	}
	return d
}

// shape is what all the workloads' transactions have in common.
type shape struct {
	maxLength int
	reads     float64
}

func shapeOf(setup workload.Setup) shape {
	return shape{setup.Params.Int(MaxLength.Name), workload.ReadShare(setup, 0.5)}
}

// Updates implements workload.Classifier. Keys and values are numbers, so only a step's name has quotes.
func (shape) Updates(op workloads.Op) bool {
	return strings.Contains(string(op.Value), string(write)) || strings.Contains(string(op.Value), string(extend))
}

func transaction(steps []history.Value) workloads.Op {
	return workloads.Op{F: "txn", Value: history.List(steps...), Returns: true}
}

func readOf(key int) history.Value { return history.List(read, history.Of(key), history.Null) }

// readAll reads the keys from 0 up, in transactions no longer than the others.
func (s shape) readAll(keys int) (ops []workloads.Op) {
	reads := make([]history.Value, keys)
	for key := range reads {
		reads[key] = readOf(key)
	}
	for steps := range slices.Chunk(reads, s.maxLength) {
		ops = append(ops, transaction(steps))
	}
	return ops
}

// freshKeys retires each key after some writes.
type freshKeys struct {
	shape
	update history.Value
	keys   *keyspace.Keys
}

func (f *freshKeys) Next(cluster workloads.Cluster, _ workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	steps := make([]history.Value, 1+rng.IntN(f.maxLength))
	for i := range steps {
		if rng.Float64() < f.reads {
			steps[i] = readOf(f.keys.ToRead(rng))
		} else {
			key, value := f.keys.ToWrite(rng)
			steps[i] = history.List(f.update, history.Of(key), history.Of(value))
		}
	}
	return transaction(steps), true
}

// Final shows the order of each key's last writes, and any that were lost.
func (f *freshKeys) Final(workloads.Cluster, string) []workloads.Op { return f.readAll(f.keys.Count()) }

// fixedRegisters never retires a key, since the model's state holds every register.
type fixedRegisters struct {
	shape
	keys int
}

func (f fixedRegisters) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	steps := make([]history.Value, 1+rng.IntN(f.maxLength))
	for i := range steps {
		key := rng.IntN(f.keys)
		if steps[i] = readOf(key); rng.Float64() >= f.reads {
			steps[i] = history.List(write, history.Of(key), history.Of(turn.Number*f.maxLength+i))
		}
	}
	return transaction(steps), true
}

func (f fixedRegisters) Final(workloads.Cluster, string) []workloads.Op { return f.readAll(f.keys) }

// Package bank moves money between accounts and reads all the balances. The system
// opens the accounts itself, and may split the total among them in any way.
package bank

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the bank workload.
var Definition = workload.Definition{
	Name: "bank", Model: "bank", Doc: "transfers money between accounts, and reads all the balances at once",
	Params: []params.Spec{
		{Name: "accounts", Kind: params.Int, Default: "8", Min: 2, Max: 10_000, Doc: "how many accounts the system has, numbered from 0"},
		{Name: "total", Kind: params.Int, Default: "100", Doc: "how much money the accounts hold together"},
		{Name: "max-transfer", Kind: params.Int, Default: "5", Min: 1, Max: 1e9, Doc: "the largest amount of a transfer"},
		workload.Reads,
	},
	Converges: true,
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return &bank{accounts: setup.Params.Int("accounts"), maxTransfer: setup.Params.Int("max-transfer"), reads: workload.ReadShare(setup, 0.5)}, nil
	},
}

type transfer struct {
	From   int `json:"from"`
	To     int `json:"to"`
	Amount int `json:"amount"`
}

var read = workloads.Op{F: "read", Returns: true}

type bank struct {
	accounts, maxTransfer int
	reads                 float64
	// opened says that a read has shown the opening balances, from which the model follows the transfers.
	opened bool
}

func (b *bank) Next(cluster workloads.Cluster, _ workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	if !b.opened || rng.Float64() < b.reads {
		return read, true
	}
	from := rng.IntN(b.accounts)
	to := (from + 1 + rng.IntN(b.accounts-1)) % b.accounts
	return workloads.Op{F: "transfer", Value: history.Of(transfer{from, to, 1 + rng.IntN(b.maxTransfer)})}, true
}

func (b *bank) Observe(_ workloads.Cluster, line history.Op) {
	b.opened = b.opened || line.Type == history.OK && line.F == read.F
}

func (*bank) Final(workloads.Cluster, string) []workloads.Op { return []workloads.Op{read} }

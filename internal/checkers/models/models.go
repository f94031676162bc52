// Package models is the table of specifications that users can name.
package models

import (
	"slices"

	"github.com/faultline/faultline/internal/checkers/collections/counter"
	"github.com/faultline/faultline/internal/checkers/collections/echo"
	"github.com/faultline/faultline/internal/checkers/collections/set"
	"github.com/faultline/faultline/internal/checkers/collections/uniqueids"
	"github.com/faultline/faultline/internal/checkers/linearizability/kv"
	"github.com/faultline/faultline/internal/checkers/linearizability/multiregister"
	"github.com/faultline/faultline/internal/checkers/linearizability/mutex"
	"github.com/faultline/faultline/internal/checkers/linearizability/register"
	"github.com/faultline/faultline/internal/checkers/messaging/kafka"
	"github.com/faultline/faultline/internal/checkers/messaging/queue"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/papers/admissible"
	"github.com/faultline/faultline/internal/checkers/papers/atomicbroadcast"
	"github.com/faultline/faultline/internal/checkers/papers/consensus"
	"github.com/faultline/faultline/internal/checkers/papers/discovery"
	"github.com/faultline/faultline/internal/checkers/papers/lookup"
	"github.com/faultline/faultline/internal/checkers/papers/membership"
	"github.com/faultline/faultline/internal/checkers/transactions/bank"
	"github.com/faultline/faultline/internal/checkers/transactions/isolation"
	"github.com/faultline/faultline/internal/text"
)

// table is in the order of the names.
var table = []model.Model{
	atomicbroadcast.Model, bank.Model, set.Broadcast, consensus.Model, counter.Model, discovery.Model, echo.Model,
	kafka.Model, kv.Model, isolation.ListAppend, lookup.Model, membership.Model, multiregister.Model, mutex.Model, counter.Eventual,
	queue.Model, register.Model, admissible.Register, isolation.RWRegister, set.Model, uniqueids.Model, admissible.Set,
}

// All returns every model.
func All() []model.Model { return slices.Clone(table) }

// Find returns the model with that name or alias.
func Find(name string) (model.Model, error) {
	byName := map[string]model.Model{}
	var names []string
	for _, m := range table {
		for _, spelling := range append([]string{m.Name}, m.Aliases...) {
			byName[spelling], names = m, append(names, spelling)
		}
	}
	match, err := text.Match("model", name, names)
	return byName[match], err
}

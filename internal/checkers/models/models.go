// Package models is the table of specifications that users can name.
package models

import (
	"slices"

	"github.com/faultline/faultline/internal/checkers/admissible"
	"github.com/faultline/faultline/internal/checkers/atomicbroadcast"
	"github.com/faultline/faultline/internal/checkers/consensus"
	"github.com/faultline/faultline/internal/checkers/counter"
	"github.com/faultline/faultline/internal/checkers/discovery"
	"github.com/faultline/faultline/internal/checkers/echo"
	"github.com/faultline/faultline/internal/checkers/kv"
	"github.com/faultline/faultline/internal/checkers/lookup"
	"github.com/faultline/faultline/internal/checkers/membership"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/multiregister"
	"github.com/faultline/faultline/internal/checkers/mutex"
	"github.com/faultline/faultline/internal/checkers/register"
	"github.com/faultline/faultline/internal/checkers/set"
	"github.com/faultline/faultline/internal/checkers/uniqueids"
	"github.com/faultline/faultline/internal/text"
)

// table is in the order of the names.
var table = []model.Model{
	atomicbroadcast.Model, set.Broadcast, consensus.Model, counter.Model, discovery.Model, echo.Model,
	kv.Model, lookup.Model, membership.Model, multiregister.Model, mutex.Model, counter.Eventual,
	register.Model, admissible.Register, set.Model, uniqueids.Model, admissible.Set,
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

// Package models is the table of specifications that users can name.
package models

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/text"
)

var table []model.Model

func register(models ...model.Model) bool {
	table = append(table, models...)
	slices.SortFunc(table, func(a, b model.Model) int { return cmp.Compare(a.Name, b.Name) })
	return true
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

package outcome

import (
	"slices"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Listing is all that users can name.
type Listing struct {
	Systems   []Entry `json:"systems"`
	Workloads []Entry `json:"workloads"`
	Models    []Entry `json:"models"`
	Faults    []Entry `json:"faults"`
}

// Entry is one system, workload, model or fault. Each uses only some of the fields.
type Entry struct {
	Name     string            `json:"name"`
	Doc      string            `json:"doc"`
	Aliases  []string          `json:"aliases,omitempty"`
	Workload string            `json:"workload,omitempty"`
	Model    string            `json:"model,omitempty"`
	Bugs     []string          `json:"bugs,omitempty"`
	BugDocs  map[string]string `json:"bug_docs,omitempty"`
	Faults   []string          `json:"default_faults,omitempty"`
	Shapes   []string          `json:"shapes,omitempty"`
	Params   []params.Spec     `json:"params,omitempty"`
}

// Only returns the entries with one name; a workload and a model often share theirs.
func (l Listing) Only(name string) (Listing, error) {
	var names []string
	for _, entry := range slices.Concat(l.Systems, l.Workloads, l.Models, l.Faults) {
		names = append(append(names, entry.Name), entry.Aliases...)
	}
	name, err := text.Match("system, workload, model or fault", name, names)
	named := func(entries []Entry) []Entry {
		return slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return e.Name != name && !slices.Contains(e.Aliases, name) })
	}
	return Listing{named(l.Systems), named(l.Workloads), named(l.Models), named(l.Faults)}, err
}

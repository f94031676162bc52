package catalogue

import (
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// List describes everything that is built in.
func List() outcome.Listing {
	var listing outcome.Listing
	for _, system := range Systems() {
		listing.Systems = append(listing.Systems, system.entry())
	}
	for _, w := range Workloads() {
		listing.Workloads = append(listing.Workloads, outcome.Entry{Name: w.Name, Doc: w.Doc, Model: w.Model, Params: w.Params})
	}
	for _, m := range models.All() {
		listing.Models = append(listing.Models, outcome.Entry{Name: m.Name, Doc: m.Doc, Aliases: m.Aliases, Params: m.Params})
	}
	for _, kind := range nemesis.Builtin() {
		listing.Faults = append(listing.Faults, outcome.Entry{
			Name: string(kind.Kind), Doc: kind.Doc, Shapes: words(kind.Shapes), Params: kind.Params,
		})
	}
	return listing
}

func (s System) entry() outcome.Entry {
	workload, _ := FindWorkload(s.Workload) // a test makes sure that it exists
	entry := outcome.Entry{
		Name: s.Name, Doc: s.Doc, Workload: s.Workload, Model: workload.Model, BugDocs: map[string]string{},
		Params: slices.Concat(s.Params, workload.Params),
		Faults: words(slices.DeleteFunc(nemesis.Kinds(), func(k nemesis.Kind) bool {
			return !slices.Contains(s.Sim.Faults, k) && !slices.Contains(s.Sim.Always, k)
		})),
	}
	for i, spec := range entry.Params {
		if value, ok := s.Sim.Params[spec.Name]; ok {
			entry.Params[i].Default = value
		}
	}
	for _, bug := range s.Bugs {
		entry.Bugs, entry.BugDocs[bug.Name] = append(entry.Bugs, bug.Name), bug.Doc
	}
	return entry
}

func words[S ~string](names []S) []string { return strings.Fields(text.Join(names, " ")) }

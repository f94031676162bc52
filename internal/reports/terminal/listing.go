package terminal

import (
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
)

const docWidth = 56

type section struct {
	kind, related string
	entries       []outcome.Entry
	relation      func(outcome.Entry) string
}

func sections(l outcome.Listing) []section {
	return []section{
		{"system", "planted bugs", l.Systems, func(e outcome.Entry) string { return strings.Join(e.Bugs, ", ") }},
		{"workload", "model", l.Workloads, func(e outcome.Entry) string { return e.Model }},
		{"model", "other names", l.Models, func(e outcome.Entry) string { return strings.Join(e.Aliases, ", ") }},
		{"fault", "shapes", l.Faults, func(e outcome.Entry) string { return strings.Join(e.Shapes, ", ") }},
	}
}

// Listing prints a table for each kind of entry.
func (p Printer) Listing(listing outcome.Listing) {
	for _, s := range sections(listing) {
		var rows [][]string
		for _, entry := range s.entries {
			rows = append(rows, []string{entry.Name, Wrap(entry.Doc, docWidth), Wrap(s.relation(entry), docWidth/2)})
		}
		p.Table([]string{s.kind, "what it is", s.related}, rows)
	}
	p.Linef("`faultline list NAME` shows the parameters of one.")
}

// Details prints each entry in full.
func (p Printer) Details(listing outcome.Listing) {
	for _, s := range sections(listing) {
		for _, entry := range s.entries {
			p.Linef("%s %s: %s", s.kind, entry.Name, entry.Doc)
			for _, fact := range [][2]string{
				{"workload", entry.Workload}, {"model", entry.Model}, {"other names", strings.Join(entry.Aliases, ", ")},
				{"default faults", strings.Join(entry.Faults, ", ")}, {"shapes", strings.Join(entry.Shapes, ", ")},
			} {
				if fact[1] != "" {
					p.Linef("  %s: %s", fact[0], fact[1])
				}
			}
			p.bugsAndParams(entry)
		}
	}
}

func (p Printer) bugsAndParams(entry outcome.Entry) {
	var bugs, params [][]string
	for _, bug := range entry.Bugs {
		bugs = append(bugs, []string{bug, Wrap(entry.BugDocs[bug], docWidth)})
	}
	for _, spec := range entry.Params {
		takes := string(spec.Kind)
		if len(spec.Choices) > 0 {
			takes = Wrap(strings.Join(spec.Choices, ", "), docWidth/3)
		}
		params = append(params, []string{spec.Name, takes, spec.Default, Wrap(spec.Doc, docWidth)})
	}
	if len(bugs) > 0 {
		p.Table([]string{"planted bug", "what the node does"}, bugs)
	}
	if len(params) > 0 {
		p.Table([]string{"parameter", "takes", "default", "meaning"}, params)
	}
}

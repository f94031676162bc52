// Package digest puts a campaign or a sweep into words and tables, once for the
// terminal, Markdown and JUnit. Its text is not escaped for any of them.
package digest

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// Table is rows under a header.
type Table struct {
	Header []string
	Rows   [][]string
}

// Plural returns a count with its noun.
func Plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(n) + " " + noun + "s"
}

func span(seconds float64) time.Duration {
	const longest = 9e9 // seconds in a time.Duration
	d := time.Duration(min(seconds, longest) * float64(time.Second))
	if d < time.Minute {
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Second)
}

// Headline names the campaign and its runs.
func Headline(c outcome.Campaign) string {
	name := c.Name
	if c.Shard != "" {
		name += ", shard " + c.Shard
	}
	seeds := c.Seeds
	if strings.HasSuffix(seeds, "..") && c.Runs > 0 {
		seeds += strconv.FormatUint(c.LastSeed, 10)
	}
	return fmt.Sprintf("%s: %s on the seeds %s in %v", name, Plural(c.Runs, "run"), seeds, span(c.Elapsed))
}

// Coverage says what some runs exercised.
func Coverage(c outcome.Coverage) string {
	parts := []string{fmt.Sprintf("%s (%d ok)", Plural(c.Ops, "operation"), c.OK), Plural(c.Faults, "fault")}
	var kinds []string
	for _, kind := range slices.Sorted(maps.Keys(c.ByKind)) {
		kinds = append(kinds, fmt.Sprintf("%d %s", c.ByKind[kind], kind))
	}
	if len(kinds) > 0 {
		parts[1] += " (" + strings.Join(kinds, ", ") + ")"
	}
	if c.Simulated > 0 {
		parts = append(parts, fmt.Sprintf("%v of simulated time", span(c.Simulated)))
	}
	if c.Real > 0 {
		parts = append(parts, fmt.Sprintf("%v of real time", span(c.Real)))
	}
	return strings.Join(parts, ", ")
}

// Warnings returns the campaign's own, and one for each test with a fault that never fired.
func Warnings(c outcome.Campaign) []string {
	warnings := slices.Clone(c.Warnings)
	for _, cell := range c.Cells {
		if unfired := cell.Coverage.Unfired; len(unfired) > 0 {
			warnings = append(warnings, fmt.Sprintf("%s asked for %s, which never fired", cell.Label, strings.Join(unfired, " and ")))
		}
	}
	return warnings
}

func totalsRow(label string, t outcome.Totals) []string {
	return []string{label, strconv.Itoa(t.Runs), strconv.Itoa(t.Valid), strconv.Itoa(t.Invalid), strconv.Itoa(t.Unknown), strconv.Itoa(t.Errors)}
}

// Tests has a row for each test and one for all. Of a large matrix it shows the
// tests that did not pass first, and leaves out the rest.
func Tests(c outcome.Campaign) Table {
	const mostRows = 60
	table := Table{Header: []string{"test", "runs", "valid", "invalid", "unknown", "errors"}}
	cells := slices.Clone(c.Cells)
	if len(cells) > mostRows {
		slices.SortStableFunc(cells, func(a, b outcome.Cell) int { return cmp.Compare(b.Runs-b.Valid, a.Runs-a.Valid) })
		cells = cells[:mostRows]
	}
	for _, cell := range cells {
		table.Rows = append(table.Rows, totalsRow(cell.Label, cell.Totals))
	}
	if len(c.Cells) > 1 {
		table.Rows = append(table.Rows, totalsRow("all "+Plural(len(c.Cells), "test"), c.Totals))
	}
	return table
}

// Status returns a group's standing in a word or two.
func Status(g outcome.Group) string {
	if g.Expected {
		return string(g.Status) + ", expected"
	}
	return cmp.Or(string(g.Status), string(g.Verdict))
}

// Assumptions says whether a group's assumptions held.
func Assumptions(g outcome.Group) string {
	if g.NoAssumptions {
		return "none"
	}
	if g.Held {
		return "held"
	}
	return "broken: " + strings.Join(g.Broken, ", ")
}

// Title names a group.
func Title(g outcome.Group) string {
	if g.Property == "" {
		return fmt.Sprintf("%s: %s in %s", g.Subject(), g.Verdict, Plural(g.Count, "run"))
	}
	if g.NoAssumptions {
		return g.Subject() + ": " + Violation(g)
	}
	return fmt.Sprintf("%s: %s, assumptions %s", g.Subject(), Violation(g), Assumptions(g))
}

// Violation names a group's property and its anomaly, if it has one.
func Violation(g outcome.Group) string {
	if g.Anomaly == "" {
		return g.Property
	}
	return g.Property + " (" + g.Anomaly + ")"
}

// Together introduces a subject's groups if g is the first of several, and is otherwise empty.
func Together(c outcome.Campaign, g outcome.Group) string {
	ways, runs := 0, 0
	for _, other := range c.Groups {
		if other.System != g.System || other.Bug != g.Bug || other.Status == outcome.Gone {
			continue
		}
		if ways == 0 && other.ID != g.ID {
			return ""
		}
		ways, runs = ways+1, runs+other.Count
	}
	if ways < 2 {
		return ""
	}
	return fmt.Sprintf("%s failed in %s, in %d ways, which may all come from one bug", g.Subject(), Plural(runs, "run"), ways)
}

// Message returns the plainest account of a group: that of its shrunk run, if it has one.
func Message(g outcome.Group) string {
	if g.Shrunk != nil {
		return g.Shrunk.Message
	}
	return g.Message
}

// Shared says which conditions a group's runs share, or returns "" if none.
func Shared(g outcome.Group) string {
	var parts []string
	for _, c := range g.Shared {
		parts = append(parts, fmt.Sprintf("%s in %d of %d (%d%% of all runs)", c.Name, c.Failures, g.Count, 100*c.Runs/max(1, c.Of)))
	}
	return strings.Join(parts, ", ")
}

// VariedSeeds says how to repeat a failing seed that chose its conditions, or returns "" if none did.
func VariedSeeds(c outcome.Campaign) string {
	for _, g := range Present(c) {
		for _, example := range g.Examples {
			if i := slices.IndexFunc(c.Cells, func(cell outcome.Cell) bool { return cell.Label == example.Test }); example.Varied && i >= 0 {
				return "each seed chose its own conditions, so repeat one with the campaign's copy of its test, as in: " +
					text.ShellWords("faultline", "run", filepath.Join(c.Dir, filepath.FromSlash(c.Cells[i].Path)), "--seed", strconv.FormatUint(example.Seed, 10))
			}
		}
	}
	return ""
}

// Seeds lists a group's first few seeds.
func Seeds(g outcome.Group) string {
	const most = 5
	var seeds []string
	for _, example := range g.Examples {
		seeds = append(seeds, strconv.FormatUint(example.Seed, 10))
	}
	if seeds = slices.Compact(seeds); len(seeds) > most {
		seeds = append(seeds[:most], "…")
	}
	return strings.Join(seeds, ", ")
}

// Groups has a row for each group of failures.
func Groups(c outcome.Campaign) Table {
	table := Table{Header: []string{"status", "system", "property", "assumptions", "runs", "seeds", "shrunk"}}
	for i, g := range c.Groups {
		subject, shrunk := g.Subject(), ""
		if i > 0 && c.Groups[i-1].Subject() == subject {
			subject = "(the same)"
		}
		if g.Shrunk != nil {
			shrunk = fmt.Sprintf("%d to %d lines", g.Shrunk.Before.Lines, g.Shrunk.After.Lines)
		}
		table.Rows = append(table.Rows, []string{Status(g), subject, Violation(g), Assumptions(g), strconv.Itoa(g.Count), Seeds(g), shrunk})
	}
	return table
}

// Present returns the groups that occurred: the failures, and then the undecided runs.
func Present(c outcome.Campaign) []outcome.Group {
	return slices.DeleteFunc(slices.Concat(c.Groups, c.Undecided), func(g outcome.Group) bool { return g.Status == outcome.Gone })
}

// Sizes sets a run beside its shrunk form.
func Sizes(s outcome.Shrunk) Table {
	row := func(label string, size outcome.Size) []string {
		return []string{
			label, strconv.Itoa(size.Lines), strconv.Itoa(size.Ops), strconv.Itoa(size.Faults), strconv.Itoa(size.Nodes), strconv.Itoa(size.Clients),
			time.Duration(size.Seconds * float64(time.Second)).Round(time.Millisecond).String(),
		}
	}
	return Table{[]string{"", "lines", "operations", "faults", "nodes", "clients", "load"}, [][]string{row("before", s.Before), row("after", s.After)}}
}

// Reliability says how often a shrunk run fails.
func Reliability(s outcome.Shrunk) string {
	words := "it replays exactly"
	if !s.Exact {
		words = fmt.Sprintf("it failed in %d of %s", s.Reproduced, Plural(s.Replays, "replay"))
	}
	if o := s.Original; o != nil && o.Replays > 0 {
		words += fmt.Sprintf(" on exact, and on %s it failed in %d of %s", o.Backend, o.Reproduced, Plural(o.Replays, "replay"))
	} else if o != nil {
		words += " on exact, and no time was left to try it on " + o.Backend
	}
	if s.NotExact != "" {
		words += "; it was not shrunk on exact, because " + s.NotExact
	}
	if s.OutOfTime {
		words += "; more time might make it smaller"
	}
	return fmt.Sprintf("shrunk in %s; %s", Plural(s.Attempts, "run"), words)
}

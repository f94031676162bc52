package campaign

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/text"
)

// Load returns the summary of a campaign's folder. Of one that was killed, or is
// still going, it sums up the runs so far.
func Load(dir string) (outcome.Campaign, error) {
	m, err := readManifest(dir)
	if err != nil {
		return outcome.Campaign{}, err
	}
	if path := filepath.Join(dir, SummaryFile); exists(path) {
		var stored outcome.Campaign
		err := store.ReadJSON(path, &stored)
		locate(&stored, dir)
		return stored, err
	}
	t, _, err := readTally(dir, m)
	if err != nil {
		return outcome.Campaign{}, err
	}
	return t.summary(dir, false, nil), nil
}

// Bounds returns the bound of each cell of a sweep, or nil if the folder holds no sweep.
func Bounds(dir string) ([]*float64, error) {
	m, err := readManifest(dir)
	if err != nil || !m.Sweep {
		return nil, err
	}
	bounds := make([]*float64, len(m.Cells))
	for i, c := range m.Cells {
		bounds[i] = c.Bound
	}
	return bounds, nil
}

func (t *tally) summary(dir string, finished bool, warnings []string) outcome.Campaign {
	c := outcome.Campaign{
		Format: outcome.Format, Version: t.Version, Name: t.Name, Started: t.Started, Elapsed: t.elapsed.Seconds(),
		Seeds: t.Seeds.String(), LastSeed: t.lastSeed, Shard: t.Shard.String(), Finished: finished && len(t.Lacks) == 0, Totals: t.totals, Keep: t.Keep,
		Groups: []outcome.Group{}, Undecided: []outcome.Group{}, Axes: t.Axes, Warnings: warnings,
	}
	t.describeCells(&c)
	for key, g := range t.groups {
		if key.verdict == checkers.Invalid {
			c.Groups = append(c.Groups, t.describe(dir, key, g))
		} else {
			c.Undecided = append(c.Undecided, t.describe(dir, key, g))
		}
	}
	if t.diverged > 0 {
		c.Warnings = append(c.Warnings, fmt.Sprintf("%d of the failures may not replay exactly, as a second run of the seed differed; their reports say where", t.diverged))
	}
	t.compare(&c)
	t.expect(&c)
	sortByUrgency(c.Groups)
	sortByUrgency(c.Undecided)
	c.Verdict, c.Reason = t.judge(c)
	locate(&c, dir)
	return c
}

func (t *tally) describeCells(c *outcome.Campaign) {
	total := &c.Coverage
	total.ByKind = map[string]int{}
	var simulatedMillis, realMillis int64
	for i, counted := range t.cells {
		covered := outcome.Coverage{Ops: counted.ops, OK: counted.ok, ByKind: maps.Clone(counted.faults)}
		for kind, n := range counted.faults {
			covered.Faults += n
			total.ByKind[kind] += n
		}
		covered.Unfired = slices.DeleteFunc(slices.Sorted(maps.Keys(counted.unfired)), func(kind string) bool { return counted.faults[kind] > 0 })
		if t.Cells[i].Exact {
			covered.Simulated, simulatedMillis = float64(counted.spanMillis)/1000, simulatedMillis+counted.spanMillis
		} else {
			covered.Real, realMillis = float64(counted.spanMillis)/1000, realMillis+counted.spanMillis
		}
		total.Ops, total.OK, total.Faults = total.Ops+covered.Ops, total.OK+covered.OK, total.Faults+covered.Faults
		total.Unfired = append(total.Unfired, covered.Unfired...)
		c.Cells = append(c.Cells, outcome.Cell{
			Label: t.Cells[i].Label, Values: t.Cells[i].Values, Path: testPath(i + 1),
			Totals: counted.Totals, Broken: counted.broken, Bugs: counted.bugs, Coverage: covered,
		})
	}
	slices.Sort(total.Unfired)
	total.Unfired = slices.Compact(total.Unfired)
	total.Simulated, total.Real = float64(simulatedMillis)/1000, float64(realMillis)/1000
}

func (t *tally) describe(dir string, key groupKey, g *group) outcome.Group {
	first := g.first[0]
	described := outcome.Group{
		ID: key.id(), Verdict: key.verdict, System: key.system, Bug: key.bug, Property: first.Property, Anomaly: key.anomaly,
		Held: len(first.Broken) == 0, NoAssumptions: first.NoAssumptions, Broken: first.Broken, Count: g.count, Message: first.Message, Shared: t.sharedConditions(g),
	}
	for _, test := range slices.Sorted(maps.Keys(g.tests)) {
		described.Tests = append(described.Tests, t.Cells[test-1].Label)
	}
	listed := slices.Clone(g.kept)
	for _, e := range g.first {
		listed = append(listed, e.job)
	}
	slices.SortFunc(listed, job.compare)
	for _, j := range slices.Compact(listed) {
		example := outcome.Failure{Seed: j.Seed, Property: first.Property, Test: t.Cells[j.Test-1].Label}
		example.Varied = t.Cells[j.Test-1].Varied && !slices.Contains(t.Unvaried, j)
		if slices.Contains(g.kept, j) && store.IsRun(within(dir, j.path())) {
			example.Path = j.path()
		}
		described.Examples = append(described.Examples, example)
	}
	if shrunk, err := shrink.Load(within(dir, key.shrunkPath())); err == nil {
		shrunk.Path, described.Shrunk = key.shrunkPath(), &shrunk
	}
	return described
}

func (k groupKey) shrunkPath() string { return shrunkDir + "/" + k.id() }

// sortByUrgency keeps the groups of one subject together, since they are often one bug seen in several ways.
func sortByUrgency(groups []outcome.Group) {
	failures, withinAssumptions := map[string]int{}, map[string]bool{}
	for _, g := range groups {
		failures[g.Subject()] += g.Count
		withinAssumptions[g.Subject()] = withinAssumptions[g.Subject()] || g.Held && g.Status == outcome.New && !g.Expected
	}
	rank := func(g outcome.Group) int {
		return slices.Index([]bool{
			g.Status == outcome.New && !g.Expected && withinAssumptions[g.Subject()], g.Status == outcome.New && !g.Expected,
			g.Status == outcome.Known && !g.Expected, g.Status != outcome.Gone, true,
		}, true)
	}
	slices.SortFunc(groups, func(a, b outcome.Group) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(failures[b.Subject()], failures[a.Subject()]), cmp.Compare(a.Subject(), b.Subject()),
			cmp.Compare(len(a.Broken), len(b.Broken)), cmp.Compare(b.Count, a.Count), cmp.Compare(a.ID, b.ID))
	})
}

func (t *tally) judge(c outcome.Campaign) (checkers.Verdict, string) {
	unexpected := 0
	for _, g := range c.Groups {
		if g.Status != outcome.Gone && !g.Expected {
			unexpected += g.Count
		}
	}
	idle := slices.IndexFunc(c.Cells, func(cell outcome.Cell) bool { return cell.Runs == 0 })
	switch {
	case unexpected > 0:
		return checkers.Invalid, fmt.Sprintf("%d of %d runs broke the specification", c.Invalid, c.Runs)
	case c.Errors > 0:
		return checkers.Unknown, fmt.Sprintf("%d of %d runs ended in an error", c.Errors, c.Runs)
	case len(t.Lacks) > 0:
		return checkers.Unknown, "the merge is partial: " + strings.Join(t.Lacks, "; ")
	case !c.Finished:
		return checkers.Unknown, "the campaign has not finished; the same command carries it on"
	case c.Unknown > 0:
		return checkers.Unknown, fmt.Sprintf("%d of %d runs could not be judged", c.Unknown, c.Runs)
	case c.Runs == 0:
		return checkers.Unknown, "no run was made"
	case idle >= 0 && c.Shard == "":
		return checkers.Unknown, fmt.Sprintf("the budget ran out before the test %q had a run", c.Cells[idle].Label)
	case c.Invalid > 0:
		return checkers.Valid, "every failure is listed as expected"
	}
	return checkers.Valid, ""
}

// locate fills in all that depends on where the folder is now.
func locate(c *outcome.Campaign, dir string) {
	c.Dir, c.Failures = dir, []outcome.Failure{}
	for _, groups := range [][]outcome.Group{c.Groups, c.Undecided} {
		for i := range groups {
			g := &groups[i]
			for e := range g.Examples {
				if example := &g.Examples[e]; example.Path != "" {
					if example.Dir = within(dir, example.Path); g.Verdict == checkers.Invalid {
						c.Failures = append(c.Failures, *example)
					}
				}
			}
			if g.Shrunk != nil {
				g.Shrunk.Dir = within(dir, g.Shrunk.Path)
			}
			g.Repeat = repeat(c, g)
		}
	}
}

func repeat(c *outcome.Campaign, g *outcome.Group) string {
	if g.Shrunk != nil {
		return text.ShellWords("faultline", "replay", g.Shrunk.Dir)
	}
	if g.Status == outcome.Gone || len(g.Examples) == 0 {
		return ""
	}
	first := g.Examples[0]
	if first.Dir != "" {
		return text.ShellWords("faultline", "replay", first.Dir)
	}
	test := 1 + slices.IndexFunc(c.Cells, func(cell outcome.Cell) bool { return cell.Label == first.Test })
	return text.ShellWords("faultline", "run", within(c.Dir, testPath(test)), "--seed", strconv.FormatUint(first.Seed, 10))
}

package campaign

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
)

const trendNights = 60

// baseline is what a campaign keeps of an earlier one, which may then be deleted.
type baseline struct {
	Dir    string          `json:"dir"`
	Groups []outcome.Group `json:"groups"`
	Trend  []outcome.Night `json:"trend"`
	// FineGroups is that of the baseline's manifest.
	FineGroups bool `json:"fine_groups,omitempty"`
	// OtherRelease says that its seeds need not give the same runs now.
	OtherRelease bool `json:"other_release,omitempty"`
}

// follow sets a new campaign against the one in dir, if dir is not empty. With
// only a budget, it goes on from that one's seeds, so that each night tries new ones.
func (m *manifest) follow(dir string) error {
	fresh := m.Seeds.IsZero()
	if fresh {
		m.Seeds = seedsFrom(1)
	}
	if dir == "" {
		return nil
	}
	earlier, err := Load(dir)
	if err != nil {
		return err
	}
	itsManifest, err := readManifest(dir)
	if err != nil {
		return err
	}
	if last := earlier.LastSeed; fresh && last < math.MaxInt64 {
		m.Seeds = seedsFrom(last + 1)
	}
	m.Baseline = &baseline{Dir: dir, FineGroups: itsManifest.FineGroups, Trend: earlier.Trend[max(0, len(earlier.Trend)-trendNights+1):]}
	m.Baseline.OtherRelease = !m.sameRelease(itsManifest)
	for _, g := range earlier.Groups {
		if g.Status == outcome.Gone {
			continue
		}
		g.Shrunk, g.Shared, g.Repeat, g.Expected, g.Note = nil, nil, "", false, ""
		for i := range g.Examples {
			g.Examples[i].Dir, g.Examples[i].Path = "", ""
			if j, ok := m.jobOf(g.Examples[i]); ok && !slices.Contains(m.First, j) {
				if m.First = append(m.First, j); !g.Examples[i].Varied && m.Cells[j.Test-1].Varied {
					m.Unvaried = append(m.Unvaried, j)
				}
			}
		}
		m.Baseline.Groups = append(m.Baseline.Groups, g)
	}
	return nil
}

func (m *manifest) jobOf(failure outcome.Failure) (job, bool) {
	i := slices.IndexFunc(m.Cells, func(c cell) bool { return c.Label == failure.Test })
	return job{i + 1, failure.Seed}, i >= 0
}

// compare gives each group its status, and adds those that are gone and the trend.
func (t *tally) compare(c *outcome.Campaign) {
	tonight := outcome.Night{Started: c.Started, Totals: c.Totals, Groups: map[string]int{}}
	var earlier baseline
	if t.Baseline != nil {
		earlier = *t.Baseline
	}
	c.Baseline, c.Trend = earlier.Dir, append(slices.Clone(earlier.Trend), tonight)
	recurred := map[string]bool{}
	for i := range c.Groups {
		g := &c.Groups[i]
		g.Status, tonight.Groups[g.ID] = outcome.New, g.Count
		if old := slices.IndexFunc(earlier.Groups, func(old outcome.Group) bool { return t.continues(*g, old) }); old >= 0 {
			g.Status, recurred[earlier.Groups[old].ID] = outcome.Known, true
			carryTrend(c.Trend[:len(earlier.Trend)], earlier.Groups[old].ID, g.ID)
		}
	}
	for _, old := range earlier.Groups {
		switch {
		case recurred[old.ID] || c.Shard != "":
		case t.retried(old):
			old.Status, old.Count = outcome.Gone, 0
			if c.Groups = append(c.Groups, old); earlier.OtherRelease {
				c.Warnings = append(c.Warnings, fmt.Sprintf("the failure of %s in %s may not be gone, as another release made the baseline, and its seeds may have planned other faults; replay its runs to be sure", old.Property, old.Subject()))
			}
		case c.Finished:
			c.Warnings = append(c.Warnings, fmt.Sprintf("the baseline's failure of %s in %s is not called gone, as its seeds were not all run and judged again", old.Property, old.Subject()))
		}
	}
}

// continues reports whether a group is one of the baseline's. A baseline without fine
// groups names no bug or anomaly, so its group stands for every anomaly of its property.
// It also stands for every bug, unless its tests are here too and show which bugs it had.
func (t *tally) continues(g, old outcome.Group) bool {
	if t.Baseline.FineGroups {
		return g.ID == old.ID
	}
	var bugs []string
	for _, c := range t.Cells {
		if slices.Contains(old.Tests, c.Label) {
			bugs = append(bugs, c.Bug)
		}
	}
	name, _, _ := strings.Cut(g.System, "#")
	return (g.System == old.System || name == old.System) && g.Property == old.Property && g.Held == old.Held && (bugs == nil || slices.Contains(bugs, g.Bug))
}

// carryTrend gives a group the past of the one that it continues under another ID.
func carryTrend(nights []outcome.Night, from, to string) {
	for i := range nights {
		if count, occurred := nights[i].Groups[from]; occurred && from != to {
			nights[i].Groups = maps.Clone(nights[i].Groups)
			nights[i].Groups[to] = count
		}
	}
}

// retried reports whether every listed run of an earlier group got a verdict here.
func (t *tally) retried(old outcome.Group) bool {
	return !slices.ContainsFunc(old.Examples, func(example outcome.Failure) bool {
		j, ok := t.jobOf(example)
		return !ok || !t.has(j) || t.unjudged[j]
	})
}

package campaign

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	// clearExcess is how many standard deviations above chance make a condition worth
	// naming, although some failures lack it. With a dozen conditions, 2 would often name one by luck.
	clearExcess = 3
	// mostLikely leaves out a condition that all failures have, if chance would do that more often.
	// It is generous, since on a real backend one or two failures may be all there is to go by.
	mostLikely = 0.3
)

// conditionSets counts runs by their conditions, which are joined by spaces. A
// test has only so many combinations, so its size does not follow the number of runs.
type conditionSets map[string]int

func (s conditionSets) add(conditions []string) { s[strings.Join(conditions, " ")]++ }

// counts returns how many runs had each condition, and how many there are.
func (s conditionSets) counts() (each map[string]int, runs int) {
	each = map[string]int{}
	for set, n := range s {
		runs += n
		for name := range strings.FieldsSeq(set) {
			each[name] += n
		}
	}
	return each, runs
}

func (s conditionSets) having(name string) conditionSets {
	kept := maps.Clone(s)
	maps.DeleteFunc(kept, func(set string, _ int) bool { return !slices.Contains(strings.Fields(set), name) })
	return kept
}

// sharedConditions returns the conditions that set a group's runs apart from the other runs of
// its tests. After the most telling one, it compares only runs that have that one. Otherwise
// a bug that needs crashes would also be blamed on the faults that tend to come with them.
func (t *tally) sharedConditions(g *group) (shared []outcome.Condition) {
	failed, all := g.conditions, conditionSets{}
	for test := range g.tests {
		for set, n := range t.cells[test-1].conditions {
			all[set] += n
		}
	}
	failures, _ := failed.counts()
	runs, of := all.counts()
	for name := mostTelling(failed, all); name != ""; name = mostTelling(failed, all) {
		shared = append(shared, outcome.Condition{Name: name, Failures: failures[name], Runs: runs[name], Of: of})
		failed, all = failed.having(name), all.having(name)
	}
	return shared
}

// mostTelling returns the condition that the failed runs have most clearly more often than all runs do, or "".
func mostTelling(failed, all conditionSets) (best string) {
	failures, picked := failed.counts()
	runs, of := all.counts()
	most := 0.0
	for _, name := range slices.Sorted(maps.Keys(failures)) {
		share := float64(runs[name]) / float64(of)
		above := excess(failures[name], picked, share, of)
		inAll := failures[name] == picked && math.Pow(share, float64(picked)) <= mostLikely
		inMost := 2*failures[name] > picked && above >= clearExcess
		if (inAll || inMost) && above > most {
			best, most = name, above
		}
	}
	return best
}

// excess says by how many standard deviations the hits exceed what runs picked at random
// would hold, if a share of them all have the condition. That count is hypergeometric.
func excess(hits, picked int, share float64, all int) float64 {
	variance := float64(picked) * share * (1 - share) * float64(all-picked) / float64(all-1)
	if !(variance > 0) {
		return 0
	}
	return (float64(hits) - float64(picked)*share) / math.Sqrt(variance)
}

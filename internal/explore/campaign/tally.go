package campaign

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/text"
)

const (
	// listedRuns is how many runs a group names, and so how many the next night repeats.
	listedRuns = 20
	// maxReasons bounds the groups of undecided runs, whose reasons are free text.
	maxReasons = 50
)

// tally folds the journal into totals. It does not depend on the order of the
// entries, so jobs, shards and restarts cannot change it; and beyond one bit a
// run, its size does not grow with their number.
type tally struct {
	*manifest
	cells   []cellTally
	groups  map[groupKey]*group
	reasons int
	totals  outcome.Totals
	elapsed time.Duration
	// diverged counts the failures on exact that did not repeat.
	diverged int
	// unjudged holds those of the baseline's failures that got no verdict this time.
	unjudged map[job]bool
	lastSeed uint64
}

type cellTally struct {
	outcome.Totals
	broken, bugs, ops, ok int
	spanMillis            int64
	faults                map[string]int
	unfired               map[string]bool
	conditions            conditionSets
	// done holds a bit for each seed, by seed/64.
	done map[uint64]uint64
}

type groupKey struct {
	verdict     checkers.Verdict
	system, bug string
	// cause is the property, or the gist of the reason.
	cause, anomaly string
	held           bool
}

type group struct {
	count      int
	tests      map[int]bool
	conditions conditionSets
	// first holds its lowest runs, in order, and kept the lowest of those with folders.
	first []entry
	kept  []job
}

func newTally(m *manifest) *tally {
	t := &tally{manifest: m, cells: make([]cellTally, len(m.Cells)), groups: map[groupKey]*group{}, unjudged: map[job]bool{}}
	for i := range t.cells {
		t.cells[i] = cellTally{faults: map[string]int{}, unfired: map[string]bool{}, conditions: conditionSets{}, done: map[uint64]uint64{}}
	}
	return t
}

// readTally returns a folder's tally and the length of its journal.
func readTally(dir string, m *manifest) (*tally, int64, error) {
	t := newTally(m)
	length, err := readJournal(dir, len(m.Cells), func(e entry) error {
		t.add(e)
		return nil
	})
	return t, length, err
}

func (t *tally) has(j job) bool { return t.cells[j.Test-1].done[j.Seed/64]&(1<<(j.Seed%64)) != 0 }

func count(totals *outcome.Totals, verdict checkers.Verdict) {
	totals.Runs++
	switch verdict {
	case checkers.Valid:
		totals.Valid++
	case checkers.Invalid:
		totals.Invalid++
	case checkers.Unknown:
		totals.Unknown++
	default:
		totals.Errors++
	}
}

// add counts a run, unless it is counted already. It returns the run, if any,
// whose folder is no longer among the ones to keep.
func (t *tally) add(e entry) (displaced []job) {
	if t.has(e.job) {
		return nil
	}
	c := &t.cells[e.Test-1]
	c.done[e.Seed/64] |= 1 << (e.Seed % 64)
	count(&c.Totals, e.Verdict)
	count(&t.totals, e.Verdict)
	t.elapsed = max(t.elapsed, time.Duration(e.AtMillis)*time.Millisecond)
	t.lastSeed = max(t.lastSeed, e.Seed)
	c.ops, c.ok, c.spanMillis = c.ops+e.Ops, c.ok+e.OK, c.spanMillis+e.SpanMillis
	for kind, n := range e.Faults {
		c.faults[kind] += n
	}
	for _, kind := range e.Unfired {
		c.unfired[kind] = true
	}
	c.conditions.add(e.Conditions)
	if len(e.Broken) > 0 {
		c.broken++
	}
	if e.Verdict == checkers.Invalid && (len(e.Broken) == 0 || isMisbehaviour(e.Property)) {
		c.bugs++
	}
	if e.Diverged {
		t.diverged++
	}
	if e.Verdict == checkers.Valid {
		return nil
	}
	if e.Verdict != checkers.Invalid && slices.Contains(t.First, e.job) {
		t.unjudged[e.job] = true
	}
	return t.groupOf(e).add(e, t.Keep)
}

var digits = regexp.MustCompile(`[0-9]+`)

func (t *tally) keyOf(e entry) groupKey {
	key := groupKey{verdict: e.Verdict, system: t.Cells[e.Test-1].System, bug: t.Cells[e.Test-1].Bug}
	if e.Verdict == checkers.Invalid {
		key.cause, key.anomaly, key.held = e.Property, e.Anomaly, len(e.Broken) == 0
		return key
	}
	line, _, _ := strings.Cut(e.Message, "\n")
	if key.cause = text.Shorten(digits.ReplaceAllString(line, "#"), 40); t.groups[key] == nil && t.reasons >= maxReasons {
		key.cause = ""
	}
	return key
}

func (t *tally) groupOf(e entry) *group {
	key := t.keyOf(e)
	if t.groups[key] == nil {
		if t.groups[key] = (&group{tests: map[int]bool{}, conditions: conditionSets{}}); e.Verdict != checkers.Invalid {
			t.reasons++
		}
	}
	return t.groups[key]
}

func (g *group) add(e entry, keep int) (displaced []job) {
	g.count++
	g.tests[e.Test] = true
	g.conditions.add(e.Conditions)
	at, _ := slices.BinarySearchFunc(g.first, e, func(a, b entry) int { return a.compare(b.job) })
	g.first = slices.Insert(g.first, at, e)
	g.first = g.first[:min(len(g.first), max(keep, listedRuns))]
	if !e.Kept {
		return nil
	}
	at, _ = slices.BinarySearchFunc(g.kept, e.job, job.compare)
	g.kept = slices.Insert(g.kept, at, e.job)
	end := min(len(g.kept), keep)
	displaced, g.kept = slices.Clone(g.kept[end:]), g.kept[:end]
	return displaced
}

// wants reports whether the run's folder would be kept.
func (t *tally) wants(e entry) bool {
	g := t.groups[t.keyOf(e)]
	return g == nil || len(g.kept) < t.Keep || e.compare(g.kept[len(g.kept)-1]) < 0
}

// keptRuns returns the runs whose folders belong in the campaign's.
func (t *tally) keptRuns() []job {
	var kept []job
	for _, g := range t.groups {
		kept = append(kept, g.kept...)
	}
	return kept
}

// id ends in a digest, as two names may have one safe spelling. A key with no bug
// and no anomaly has the ID that it had before groups were told apart by those.
func (k groupKey) id() string {
	identity := fmt.Appendf(nil, "%q %q %q %v", k.verdict, k.system, k.cause, k.held)
	if k.bug+k.anomaly != "" {
		identity = fmt.Appendf(identity, " %q %q", k.bug, k.anomaly)
	}
	name := cmp.Or(k.anomaly, k.cause)
	if k.verdict != checkers.Invalid {
		name = string(k.verdict)
	}
	subject := k.system
	if k.bug != "" {
		subject += "-" + k.bug
	}
	digest := sha256.Sum256(identity)
	return fmt.Sprintf("%s-%s-%x", store.SafeName(subject), store.SafeName(name), digest[:3])
}

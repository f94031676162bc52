package campaign

import (
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
)

// sumUp returns the summary of a campaign whose runs were the given failures.
func sumUp(t *testing.T, file File, baseline string, failures ...entry) outcome.Campaign {
	t.Helper()
	options := Options{File: file, Worker: []string{"none"}}
	m, err := options.newManifest()
	if err == nil {
		err = m.follow(baseline)
	}
	if err != nil {
		t.Fatal(err)
	}
	counted := newTally(m)
	for i, e := range failures {
		e.Seed, e.Verdict = uint64(1000+i), checkers.Invalid
		counted.add(e)
	}
	return counted.summary(t.TempDir(), true, nil)
}

func failed(test int, property, anomaly string, broken ...string) entry {
	return entry{job: job{Test: test}, Property: property, Anomaly: anomaly, Broken: broken}
}

func stale(test int) entry { return failed(test, "linearizability", "stale-read") }

func subjects(tests ...spec.Test) (file File) {
	for _, test := range tests {
		file.Tests = append(file.Tests, Subject{Test: test})
	}
	return file
}

func TestGroupsKeepBugsApartAndCellsTogether(t *testing.T) {
	program := func(args ...string) spec.Test {
		return spec.Test{Workload: "register", Program: &spec.Program{Bin: "node.py", Args: args}}
	}
	for name, c := range map[string]struct {
		file     File
		failures []entry
		want     int
	}{
		"planted bugs":         {subjects(brief("read-one"), brief("no-write-back"), brief("")), []entry{stale(1), stale(2), stale(3)}, 3},
		"an axis of bugs":      {File{Test: brief(""), Matrix: Matrix{Bug: []string{"read-one", "none"}}}, []entry{stale(1), stale(2)}, 2},
		"anomalies":            {File{Test: brief("")}, []entry{stale(1), failed(1, "linearizability", "lost-update")}, 2},
		"programs of one name": {subjects(program("a"), program("b"), program("a")), []entry{stale(1), stale(2), stale(3)}, 2},
		"cells of one matrix":  {File{Test: program(), Matrix: Matrix{Nodes: []string{"3", "5"}}}, []entry{stale(1), stale(2)}, 1},
	} {
		groups := sumUp(t, c.file, "", c.failures...).Groups
		ids := map[string]bool{}
		for _, g := range groups {
			ids[g.ID] = true
		}
		if len(groups) != c.want || len(ids) != c.want {
			t.Errorf("%s: got %+v, want %d groups", name, groups, c.want)
		}
	}
}

func TestTheGroupsOfOneTestAreShownTogether(t *testing.T) {
	other := failed(1, "other", "")
	c := sumUp(t, subjects(brief("read-one"), brief("no-write-back")), "", stale(1), stale(1), stale(1), stale(2), stale(2), other)
	if c.Groups[0].Bug != "read-one" || c.Groups[1].Bug != "read-one" {
		t.Fatalf("got %+v", c.Groups)
	}
	if said := digest.Together(c, c.Groups[0]); !strings.Contains(said, "quorum/read-one failed in 4 runs, in 2 ways") || digest.Together(c, c.Groups[2]) != "" {
		t.Errorf("got %q", said)
	}
}

func TestWhatAnExpectedFailureExcuses(t *testing.T) {
	for name, c := range map[string]struct {
		expected Expected
		failure  entry
		want     checkers.Verdict
	}{
		"its bug":             {Expected{Bug: "read-one"}, stale(1), checkers.Valid},
		"another bug":         {Expected{Bug: "read-one", Property: "linearizability"}, stale(2), checkers.Invalid},
		"no bug":              {Expected{Bug: "none", Property: "linearizability"}, stale(1), checkers.Invalid},
		"its anomaly":         {Expected{Anomaly: "stale-read"}, stale(1), checkers.Valid},
		"another anomaly":     {Expected{Anomaly: "lost-update"}, stale(1), checkers.Invalid},
		"a broken assumption": {Expected{Assumptions: "broken"}, failed(1, "stale", "", "delay"), checkers.Valid},
		"an exit beside one":  {Expected{Assumptions: "broken"}, failed(1, cluster.NodeExit, "", "delay"), checkers.Invalid},
		"an exit by name":     {Expected{Property: cluster.NodeExit}, failed(1, cluster.NodeExit, "", "delay"), checkers.Valid},
	} {
		file := subjects(brief("read-one"), brief("no-write-back"))
		file.Expected = []Expected{c.expected}
		if got := sumUp(t, file, "", c.failure).Groups[0]; got.Expected != (c.want == checkers.Valid) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestAFormatOneBaselineStillMatches(t *testing.T) {
	dir := formatOne(t)
	old, err := Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	sameTest := brief("read-one")
	sameTest.Name = old.Groups[0].Tests[0]
	c := sumUp(t, subjects(sameTest, brief("no-write-back")), dir, stale(1), stale(2))
	var got []string
	for _, g := range c.Groups {
		got = append(got, g.Bug+" "+string(g.Status))
	}
	if !slices.Equal(got, []string{"no-write-back new", "read-one known"}) || c.Trend[0].Groups[c.Groups[1].ID] == 0 {
		t.Errorf("got %q, with the trend %+v", got, c.Trend)
	}
}

package campaign

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

func TestAGroupNamesTheConditionsThatSetItsRunsApart(t *testing.T) {
	counted := newTally(&manifest{Cells: make([]cell, 1), Keep: 1})
	for seed := range uint64(240) {
		e := entry{job: job{1, seed}, Verdict: checkers.Valid, Conditions: []string{"always"}}
		for name, holds := range map[string]bool{"needed": seed%2 == 0, "helps": seed%3 == 0, "unrelated": seed%7 < 4, "comes-along": seed%2 == 0 && seed%10 != 0} {
			if holds {
				e.Conditions = append(e.Conditions, name)
			}
		}
		slices.Sort(e.Conditions)
		if seed%6 == 0 || seed%40 == 2 {
			e.Verdict, e.Property = checkers.Invalid, "lost"
		}
		counted.add(e)
	}
	var names []string
	for _, c := range counted.summary(t.TempDir(), true, nil).Groups[0].Shared {
		names = append(names, c.Name)
	}
	if !slices.Equal(names, []string{"helps", "needed"}) {
		t.Errorf("got %q", names)
	}
}

func TestAVariedRunRepeatsFromItsFolderAndFromTheCampaignsTest(t *testing.T) {
	options := optionsFor(t, brief("read-one"), 1, 40)
	options.Keep = 40
	summary := mustRun(t, options)
	settings := map[string]bool{}
	for _, failure := range summary.Failures {
		stored, err := execute.Recheck(t.Context(), failure.Dir)
		if err != nil {
			t.Fatal(err)
		}
		fromFolder, err := execute.Open(failure.Dir)
		if err != nil {
			t.Fatal(err)
		}
		test, err := spec.Load(filepath.Join(summary.Dir, testPath(1)))
		if err != nil {
			t.Fatal(err)
		}
		test.Seed = &failure.Seed
		fromTest, err := resolve.Resolve(test)
		if err != nil {
			t.Fatal(err)
		}
		for _, plan := range []*resolve.Plan{fromFolder, fromTest} {
			again, err := execute.Execute(t.Context(), plan, execute.Options{})
			if err != nil || !slices.EqualFunc(again.History, stored.History, func(a, b history.Op) bool { a.Line = b.Line; return a == b }) {
				t.Errorf("seed %d does not repeat: %v", failure.Seed, err)
			}
		}
		settings[fromFolder.Params["keys"]+" "+fromFolder.Params["reads"]] = true
	}
	if len(settings) < 3 {
		t.Errorf("the failures have only the settings %v", settings)
	}
}

func TestFailuresOfAnUnvariedBaselineRunAgainAsTheyWere(t *testing.T) {
	options := optionsFor(t, brief("read-one"), 1, 10)
	options.Swarm = spec.Swarm{}
	before := mustRun(t, options)
	options = optionsFor(t, brief("read-one"), 11, 11)
	options.Baseline = before.Dir
	repeated := 0
	for _, e := range journalOf(t, mustRun(t, options).Dir) {
		if e.Seed == 11 != slices.ContainsFunc(e.Conditions, func(c string) bool { return strings.HasPrefix(c, "load=") }) {
			t.Errorf("got %+v", e)
		}
		if e.Seed < 11 && e.Verdict == checkers.Invalid {
			repeated++
		}
	}
	if repeated == 0 || repeated != before.Invalid {
		t.Errorf("%d of %d failures came back", repeated, before.Invalid)
	}
}

package shrink

import (
	"flag"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

var everyBug = flag.Bool("every-bug", false, "shrink every planted bug, not one of each small system")

func runTest(t *testing.T, test spec.Test, dir string) execute.Record {
	t.Helper()
	plan, err := resolve.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	record, err := execute.Execute(t.Context(), plan, execute.Options{Dir: dir})
	if err != nil {
		t.Fatal(err)
	}
	return record
}

// firstFailure stores the run of the lowest seed on which the test fails.
func firstFailure(t *testing.T, test spec.Test) execute.Record {
	t.Helper()
	for seed := uint64(1); seed <= 1000; seed++ {
		if test.Seed = &seed; runTest(t, test, "").Verdict == checkers.Invalid {
			return runTest(t, test, t.TempDir())
		}
	}
	t.Fatal("no seed fails")
	return execute.Record{}
}

func into(dir string) Options {
	return Options{NewDir: func(string) (string, error) { return dir, nil }, Budget: time.Hour}
}

func TestPlantedBugsShrinkToATenthOrSixtyLinesAndReplay(t *testing.T) {
	for _, system := range catalogue.Systems() {
		bugs := system.Bugs
		if !*everyBug && system.Sim.Nodes > 16 {
			continue
		} else if !*everyBug {
			bugs = bugs[:min(len(bugs), 1)]
		}
		for _, bug := range bugs {
			t.Run(system.Name+"/"+bug.Name, func(t *testing.T) { checkShrinks(t, spec.Test{System: system.Name, Bug: bug.Name}) })
		}
	}
}

func checkShrinks(t *testing.T, test spec.Test) {
	failed := firstFailure(t, test)
	result, err := Folder(t.Context(), failed.Dir, into(t.TempDir()))
	if err != nil {
		t.Fatal(err)
	}
	before, after := result.Shrunk.Before, result.Shrunk.After
	t.Logf("seed %d, %s: %+v to %+v in %d runs", failed.Seed, failed.Property(), before, after, result.Shrunk.Attempts)
	if len(result.History) > max(60, len(failed.History)/10) {
		t.Errorf("%d lines are left of %d", len(result.History), len(failed.History))
	}
	committed, err := spec.Load(filepath.Join(result.Dir, store.TestFile))
	if err != nil {
		t.Fatal(err)
	}
	again := runTest(t, committed, "")
	if !slices.Equal(again.History, result.History) {
		t.Error("its test file alone gives another history")
	}
	if again.Property() != failed.Property() || again.Anomaly() != failed.Anomaly() || !slices.Equal(again.Broken(), failed.Broken()) {
		t.Errorf("it breaks %q with %v broken, and the original %q with %v", again.Property(), again.Broken(), failed.Property(), failed.Broken())
	}
	committed.Bug = ""
	if fixed := runTest(t, committed, ""); fixed.Verdict != checkers.Valid {
		t.Errorf("as a regression test it is %s even without the bug: %s %v", fixed.Verdict, fixed.Reason, fixed.Violations)
	}
}

package catalogue_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/formats/export"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

func eachSystem(t *testing.T, test func(*testing.T, catalogue.System)) {
	for _, system := range catalogue.Systems() {
		t.Run(system.Name, func(t *testing.T) {
			t.Parallel()
			test(t, system)
		})
	}
}

func TestEverySystemIsValidUnderItsDefaultFaults(t *testing.T) {
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		seeds := uint64(200)
		if system.Name == "multichord" || testing.Short() {
			seeds = 20
		}
		for _, run := range simtest.Seeds(t, spec.Test{System: system.Name}, 1, seeds) {
			if run.Verdict != checkers.Valid || len(run.Broken()) > 0 || run.Stats.Faults == 0 {
				t.Errorf("seed %d: %s (%s) after %d faults, broken: %v, %v", run.Seed, run.Verdict, run.Reason, run.Stats.Faults, run.Broken(), run.Violations)
			}
		}
	})
}

// TestEveryPlantedBugIsCaught tries windows of seeds that are far apart, so that none can be lucky.
func TestEveryPlantedBugIsCaught(t *testing.T) {
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		planted := 0
		for _, bug := range system.Bugs {
			if strings.HasPrefix(bug.Name, "as-published") {
				continue
			}
			planted++
			for _, first := range []uint64{1, 5001, 1 << 40} {
				if !caught(t, spec.Test{System: system.Name, Bug: bug.Name}, first) {
					t.Errorf("%s was not caught, with assumptions held, in the 100 seeds from %d", bug.Name, first)
				}
			}
		}
		if planted < 2 {
			t.Errorf("there are %d planted bugs", planted)
		}
	})
}

func caught(t *testing.T, test spec.Test, first uint64) bool {
	for seed := first; seed < first+100; seed++ {
		test.Seed = new(seed)
		if run, _ := simtest.Run(t, test); run.Verdict == checkers.Invalid && len(run.Broken()) == 0 {
			return true
		}
	}
	return false
}

func TestASeedGivesTheSameRunInAnyProcess(t *testing.T) {
	binary := testenv.Binary(t)
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		dir := t.TempDir()
		plan, err := resolve.Resolve(spec.Test{System: system.Name, Seed: new(uint64(77))})
		if err == nil {
			_, err = execute.Execute(t.Context(), plan, execute.Options{Dir: filepath.Join(dir, "here")})
		}
		if err != nil {
			t.Fatal(err)
		}
		for name, words := range map[string][]string{
			"1": {"run", system.Name, "--seed", "77"},
			"8": {"run", system.Name, "--seed", "77"},
			"2": {"replay", "here"},
			"3": {"run", filepath.Join("here", store.TestFile)},
		} {
			command := exec.Command(binary, append(words, "--out", name)...)
			command.Dir, command.Env = dir, append(os.Environ(), "GOMAXPROCS="+name)
			if output, err := command.CombinedOutput(); err != nil {
				t.Fatalf("%v: %v\n%s", words, err, output)
			}
			for _, file := range []string{store.ScheduleFile, store.HistoryFile} {
				want, wantErr := os.ReadFile(filepath.Join(dir, "here", file))
				got, err := os.ReadFile(filepath.Join(dir, name, file))
				if err = errors.Join(wantErr, err); err != nil || len(want) < 100 || !bytes.Equal(got, want) {
					t.Errorf("%v with GOMAXPROCS=%s gave another %s (%v)", words, name, file, err)
				}
			}
		}
	})
}

func TestEveryPlannedScheduleReadsBackTheSame(t *testing.T) {
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		for seed := range uint64(600) {
			test := spec.Test{
				System: system.Name, Seed: &seed, On: []spec.Backend{spec.OnSim, spec.OnLocal}[seed%2],
				Nodes:    []int{0, 0, 3, 4, 9}[seed%5],
				Duration: text.Duration([]time.Duration{0, 0, 0, 10 * time.Millisecond, 333 * time.Millisecond, 7 * time.Second, time.Minute}[seed%7]),
			}
			plan, err := resolve.Resolve(test)
			if err != nil {
				t.Fatalf("%+v with seed %d: %v", test, seed, err)
			}
			test.Schedule = plan.Schedule
			if again, err := resolve.Resolve(test); err != nil || !reflect.DeepEqual(again.Schedule, plan.Schedule) {
				t.Fatalf("seed %d gives a schedule that changes when it is read: %v", seed, err)
			}
		}
	})
}

func TestAnExportedHistoryGetsTheSameVerdictAndNamesTheBoundsThatItLacks(t *testing.T) {
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		for _, bug := range []string{"", system.Bugs[0].Name} {
			run, ops := simtest.Run(t, spec.Test{System: system.Name, Bug: bug})
			var edn bytes.Buffer
			if err := export.EDN(&edn, ops); err != nil {
				t.Fatal(err)
			}
			m, err := models.Find(run.Model)
			if err != nil {
				t.Fatal(err)
			}
			check := historytest.Checker(t, m)
			want, wantErr := check(t.Context(), ops)
			got, err := check(t.Context(), historytest.Parse(t, edn.String()))
			if err = errors.Join(wantErr, err); err != nil {
				t.Fatal(err)
			}
			if got.Verdict != want.Verdict || bug == "" && got.Verdict != checkers.Valid {
				t.Errorf("with the bug %q it is %s, and exported %s: %v", bug, want.Verdict, got.Verdict, got.Violations)
			}
			hasTimeBound := run.Model != "register" && run.Model != "consensus" && run.Model != "list-append"
			if hasTimeBound && !strings.Contains(strings.Join(got.Warnings, " "), "needs the parameter") {
				t.Errorf("without its parameters it warns only of %q", got.Warnings)
			}
		}
	})
}

func TestEverySystemHasItsPageAndRunsOnRealHostsByDefault(t *testing.T) {
	eachSystem(t, func(t *testing.T, system catalogue.System) {
		page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "systems", system.Name+".md"))
		if err != nil {
			t.Fatal(err)
		}
		for _, bug := range system.Bugs {
			if !strings.Contains(string(page), bug.Name) {
				t.Errorf("the page does not explain the bug %s", bug.Name)
			}
		}
		if _, err := resolve.Resolve(spec.Test{System: system.Name, On: spec.OnLocal}); err != nil {
			t.Error(err)
		}
	})
}

// BenchmarkQuorumOnSim plans, runs, records and checks five nodes at 100 operations
// a second under the default faults. Run it with -cpu 1.
func BenchmarkQuorumOnSim(b *testing.B) {
	for _, where := range []string{"memory", "folder"} {
		b.Run(where, func(b *testing.B) {
			test := spec.Test{System: "quorum", Nodes: 5, Rate: 100, Duration: text.Duration(time.Minute), Seed: new(uint64(0))}
			var simulated time.Duration
			for b.Loop() {
				var options execute.Options
				if *test.Seed++; where == "folder" {
					options.Dir = b.TempDir()
				}
				plan, err := resolve.Resolve(test)
				if err != nil {
					b.Fatal(err)
				}
				if record, err := execute.Execute(b.Context(), plan, options); err != nil || record.Verdict != checkers.Valid {
					b.Fatal(record.Verdict, err)
				}
				simulated += test.Duration.D()
			}
			b.ReportMetric(float64(simulated)/float64(b.Elapsed()), "×real-time")
		})
	}
}

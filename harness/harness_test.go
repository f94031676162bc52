package harness_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/nemesis"
	"github.com/faultline/faultline/nodes"
	"github.com/faultline/faultline/reports"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/harness"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/workloads"
)

// spy is a testing.TB that keeps its failure.
type spy struct {
	testing.TB
	failure string
}

func (s *spy) Fatal(args ...any)                 { s.failure = fmt.Sprint(args...) }
func (s *spy) Fatalf(format string, args ...any) { s.failure = fmt.Sprintf(format, args...) }

func failureOf(t *testing.T, test harness.Test) string {
	s := &spy{TB: t}
	test.Dir = t.TempDir()
	harness.Check(s, test)
	return s.failure
}

func TestCheckFailsWithTheSeedAndTheReport(t *testing.T) {
	t.Setenv("FAULTLINE_SEED", "41")
	failure := failureOf(t, harness.Test{System: generators, Workload: "unique-ids", Faults: []string{"crash"}, Bug: "forgets"})
	match := regexp.MustCompile(`(?s)^seed 41 is invalid.*report: (.*)\nrepeat: FAULTLINE_SEED=41 go test -run '\^` + t.Name()).FindStringSubmatch(failure)
	if match == nil {
		t.Fatalf("the failure was %q", failure)
	}
	if _, err := os.Stat(match[1]); err != nil {
		t.Error(err)
	}
}

func TestCheckRefusesWhatCouldPassUnjudged(t *testing.T) {
	giving := func(verdicts ...checkers.Verdict) checkers.Checker {
		return func(context.Context, []history.Op) (checkers.Result, error) {
			verdicts = append(verdicts[1:], verdicts[0])
			return checkers.Result{Verdict: verdicts[len(verdicts)-1]}, nil
		}
	}
	for want, test := range map[string]harness.Test{
		"exactly one of":          {},
		"needs Model or Checker":  {Builtin: "quorum", NewWorkload: func() workloads.Workload { return mostlyReads{} }},
		`did you mean "crash"`:    {Builtin: "quorum", Faults: []string{"crsh"}},
		"no seed could be judged": {Builtin: "quorum", Seeds: 2, Checker: giving(checkers.Unknown)},
		"none of valid":           {Builtin: "quorum", Checker: giving("")},
		"with the same seed":      {Builtin: "quorum", Checker: giving(checkers.Invalid, checkers.Valid)},
		"would do nothing":        {System: generators, Workload: "unique-ids", Nodes: 1, Faults: []string{"partition"}},
	} {
		if failure := failureOf(t, test); !strings.Contains(failure, want) {
			t.Errorf("the failure was %q, want %q in it", failure, want)
		}
	}
}

func TestATestFileRunsOnRealProcesses(t *testing.T) {
	testenv.Need(t, "user namespaces", local.Probe(t.Context(), ""))
	file := filepath.Join(t.TempDir(), "test.yaml")
	if err := os.WriteFile(file, []byte("system: quorum\non: local\nnodes: 3\nduration: 1s\ntimeout: 30s\nsettle: 1ms\nfaults: none\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	if outcome, err := harness.Run(t.Context(), harness.Test{File: file}); err != nil || outcome.Valid != 1 {
		t.Errorf("got %+v, %v", outcome, err)
	}
}

func TestAModuleOutsideTheRepository(t *testing.T) {
	source, err := os.ReadFile(filepath.Join(testenv.Root(), "examples", "go-test", "ids_test.go"))
	if lines := strings.Count(string(source), "\n"); err != nil || lines >= 60 {
		t.Fatalf("the example has %d lines, %v", lines, err)
	}
	dir := t.TempDir()
	for name, content := range map[string]string{
		"ids_test.go": string(source),
		"go.mod":      "module example.test/ids\n\ngo 1.26.0\n",
		"go.work":     fmt.Sprintf("go 1.26.0\n\nuse .\nuse %q\n", testenv.Root()),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	command := exec.Command("go", "test", "-vet=off", ".")
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// frail is a generator that refuses for ever once it has crashed.
type frail struct {
	generator
	dead bool
}

func (n *frail) Start(env nodes.Env) {
	n.generator.Start(env)
	n.dead = env.Load("born") != history.Null
	env.Save("born", history.Int(1))
}

func (n *frail) Request(call nodes.Call) {
	if n.dead {
		n.env.Refuse(call, "data lost")
		return
	}
	n.generator.Request(call)
}

func TestCheckFailsIfASeedNeverRecovers(t *testing.T) {
	system := nodes.System{New: func(nodes.Config) nodes.Node { return &frail{} }}
	failure := failureOf(t, harness.Test{System: system, Workload: "unique-ids", Nodes: 1, Faults: []string{"crash", "pause"}, Seeds: 10})
	if !regexp.MustCompile(`(?s)^in \d of 10 seeds, such as seed (\d+), the system did not recover.*data lost.*FAULTLINE_SEED=`).MatchString(failure) {
		t.Errorf("the failure was %q", failure)
	}
}

func TestCheckFailsIfMostSeedsCannotBeJudged(t *testing.T) {
	for unknown, want := range map[int]string{2: "", 3: "3 of 4 seeds could not be judged, such as seed 1: too hard"} {
		runs := 0
		failure := failureOf(t, harness.Test{Builtin: "quorum", Seeds: 4, Checker: func(context.Context, []history.Op) (checkers.Result, error) {
			if runs++; runs <= unknown {
				return checkers.Result{Verdict: checkers.Unknown, Reason: "too hard"}, nil
			}
			return checkers.Result{Verdict: checkers.Valid}, nil
		}})
		if failure != want {
			t.Errorf("with %d unknown, the failure was %q", unknown, failure)
		}
	}
}

func TestEachRunCanBeReportedAndLeavesNoFolder(t *testing.T) {
	var page, junit strings.Builder
	var runs []reports.Run
	dir := t.TempDir()
	harness.Check(t, harness.Test{System: generators, Workload: "unique-ids", Seeds: 2, Duration: time.Second, Dir: dir, Each: func(run reports.Run) { runs = append(runs, run) }})
	if err := errors.Join(reports.WriteHTML(&page, runs[1]), reports.WriteJUnit(&junit, runs...)); err != nil {
		t.Fatal(err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 || !strings.Contains(page.String(), "generate") || strings.Count(junit.String(), "<testcase") != 2 {
		t.Errorf("%v is left, beside\n%s", left, &junit)
	}
}

func TestACustomFaultStartsAndStopsOnTheRunningNode(t *testing.T) {
	var steps []string
	note := func(step string, err error) func(nemesis.Victim) error {
		return func(victim nemesis.Victim) error {
			steps = append(steps, fmt.Sprint(step, " ", victim.Name(), " ", victim.Node().(*generator).count > 0))
			return err
		}
	}
	test := harness.Test{
		System: generators, Workload: "unique-ids", Seeds: 1, Schedule: nemesis.Schedule{{Kind: "poke", At: time.Second, For: time.Second, Nodes: []string{"n2"}}},
		CustomFaults: []nemesis.Custom{{Kind: "poke", Start: note("start", nil), Stop: note("stop", nil)}},
	}
	if failure := failureOf(t, test); failure != "" || !slices.Equal(steps, []string{"start n2 true", "stop n2 true"}) {
		t.Errorf("the steps were %q, and the failure %q", steps, failure)
	}
	test.CustomFaults[0].Start = note("start", errors.New("out of reach"))
	if failure := failureOf(t, test); !strings.Contains(failure, "poke, which never struck") || !strings.Contains(failure, "out of reach") {
		t.Errorf("the failure was %q", failure)
	}
}

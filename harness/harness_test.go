package harness_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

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

//go:build linux && amd64

package machine

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/faultline/faultline/internal/backends/exact/steps"
)

func compare(t *testing.T, first, second ending) (bool, *steps.Divergence) {
	t.Helper()
	same, divergence, err := steps.Compare(strings.NewReader(first.Steps), strings.NewReader(second.Steps))
	if err != nil {
		t.Fatal(err)
	}
	return same, divergence
}

func (j job) repeats(t *testing.T) ending {
	t.Helper()
	first, second := j.finish(t), j.finish(t)
	if same, divergence := compare(t, first, second); !same || first.Output != second.Output {
		t.Errorf("seed %d does not repeat: %v", j.Seed, divergence)
	}
	return first
}

func TestEachFamilyOfCallsBehavesAsOnTheRealKernel(t *testing.T) {
	sources, _ := filepath.Glob("testdata/calls/*.c")
	if len(sources) == 0 {
		t.Fatal("no programs")
	}
	for _, source := range sources {
		t.Run(filepath.Base(source), func(t *testing.T) {
			program := compile(t, source)
			native := exec.CommandContext(t.Context(), program)
			native.Dir = t.TempDir()
			output, err := native.CombinedOutput()
			if err != nil {
				t.Fatal(err, string(output))
			}
			want := strings.Split(string(output), "\n")
			for _, e := range []ending{
				job{Argv: []string{program}, Seed: 1}.repeats(t),
				job{Argv: []string{program}, Seed: 2, Disks: true}.finish(t),
				job{Argv: []string{program}, Seed: 3}.finish(t),
			} {
				got := strings.Split(e.Output, "\n")
				for i := range min(len(got), len(want)) {
					if got[i] != want[i] {
						t.Errorf("line %d is %q, and on the real kernel %q", i+1, got[i], want[i])
					}
				}
			}
		})
	}
}

func TestTheSeedDecidesThreadOrderAndRandomness(t *testing.T) {
	program := compile(t, "testdata/odd/race.c")
	one := strings.Split(job{Argv: []string{program}, Seed: 1}.repeats(t).Output, "\n")
	other := strings.Split(job{Argv: []string{program}, Seed: 2}.repeats(t).Output, "\n")
	for i, what := range []string{"the order of threads", "getrandom", "AT_RANDOM"} {
		if one[i] == other[i] {
			t.Errorf("%s gives %s with both seeds", what, one[i])
		}
	}
}

func TestLoopsWithoutCalls(t *testing.T) {
	program := compile(t, "testdata/odd/loops.c")
	if e := (job{Argv: []string{program, "wait"}}).repeats(t); !strings.Contains(e.Steps, " spin ") {
		t.Error("the wait was not seen as a spin")
	}
	if e := (job{Argv: []string{program, "compute"}}).repeats(t); strings.Contains(e.Steps, " spin ") || !strings.HasPrefix(e.Output, "4999999950000000 ") {
		t.Errorf("a long computation was disturbed: %s", e.Output)
	}
	e := job{Argv: []string{program, "count"}, Patience: 200 * time.Millisecond}.run(t)
	if !strings.Contains(e.Problem, "program on n1 has a spinning thread") || !strings.Contains(e.Problem, "--on local") {
		t.Errorf("a loop that counts its turns gave %q and %q", e.Problem, e.Output)
	}
}

func TestWhatIsBeyondTheMachineIsNamed(t *testing.T) {
	program := compile(t, "testdata/odd/beyond.c")
	for _, call := range []string{"tee", "io_uring_setup"} {
		if e := (job{Argv: []string{program, call}}).run(t); !strings.Contains(e.Problem, "system call "+call) || !strings.Contains(e.Problem, "--on local") {
			t.Errorf("%s gave %q", call, e.Problem)
		}
	}
	if !cpu.X86.HasRDRAND {
		return // then it cannot leak
	}
	leaky := job{Argv: []string{program, "rdrand"}}
	_, divergence := compare(t, leaky.finish(t), leaky.finish(t))
	if divergence == nil || !strings.Contains(divergence.Cause, "RDRAND in program") || !strings.Contains(divergence.Sides[0], "write") {
		t.Errorf("RDRAND gave %v", divergence)
	}
}

func TestALoopHasOnePointWhereverItIsEntered(t *testing.T) {
	round := strings.Split("b a c a a c", " ")
	for start := range round {
		trace := slices.Repeat(round, 3)[start:]
		if from := leastRotation(trace[:len(round)]); strings.Join(trace[from:][:3], "") != "aac" {
			t.Errorf("entered at %d, the point is %d", start, from)
		}
	}
}

func TestTheFilterFitsItsJumps(t *testing.T) {
	calls, _ := buildTable(true)
	for _, number := range freeCalls {
		if both := calls[uint64(number)]; both != nil {
			t.Errorf("%s is free and has a handler", both.name)
		}
	}
	if len(freeCalls) >= 255 {
		t.Errorf("%d free calls are more than a jump can pass", len(freeCalls))
	}
}

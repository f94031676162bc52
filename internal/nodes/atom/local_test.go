package atom_test

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/harness/local"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

// runLocally runs real processes. If the machine is too busy to keep the delay bound,
// the harness says so, and the run is tried again with times four times as long.
func runLocally(t *testing.T, words, patientWords string) (run outcome.Run) {
	binary := testenv.Binary(t)
	testenv.Need(t, "the local backend", local.Probe(t.Context(), binary))
	for _, more := range []string{"", patientWords} {
		command := exec.CommandContext(t.Context(), binary, strings.Fields("run --on local --seed 1 --json "+words+" "+more)...)
		var stderr strings.Builder
		command.Dir, command.Stderr = t.TempDir(), &stderr
		output, err := command.Output()
		if run = (outcome.Run{}); json.Unmarshal(output, &run) != nil {
			t.Fatalf("%v: %s", err, stderr.String())
		}
		if run.Verdict != checkers.Unknown || !slices.Contains(run.Broken(), "delay") {
			return run
		}
	}
	t.Skipf("the machine is too busy: %s", run.Reason)
	return run
}

func TestOnRealHosts(t *testing.T) {
	const patientAtom = "--param delta=1s --param theta=1200ms --duration 16s"
	// The runs mostly sleep, so they go side by side whatever -parallel says.
	var runs sync.WaitGroup
	defer runs.Wait()
	try := func(name, words, patientWords string, asWanted func(outcome.Run) bool) {
		runs.Go(func() {
			t.Run(name, func(t *testing.T) {
				if run := runLocally(t, words, patientWords); !asWanted(run) {
					t.Errorf("%+v, %+v", run.Result, run.Stats)
				}
			})
		})
	}
	survivedCrashes := func(run outcome.Run) bool { return run.Verdict == checkers.Valid && run.Stats.ByKind["crash"] > 0 }
	try("cup survives crashes", "cup --duration 5s", "--param delta=1s", survivedCrashes)
	try("atom survives crashes", "atom --duration 4s --faults crash,delay,clock", patientAtom, survivedCrashes)
	try("atom takes joins and leaves", "atom --duration 4s --faults churn --param churn-rate=0.15 --param churn-process=constant", patientAtom,
		func(run outcome.Run) bool {
			return run.Verdict == checkers.Valid && run.Stats.ByF["leave"].OK >= 2 && run.Stats.ByF["join"].OK >= 7
		})
	try("a partition breaks atom", "atom --duration 4s --faults partition --param partition-shapes=halves --param fault-interval=4s", patientAtom,
		func(run outcome.Run) bool {
			return run.Verdict == checkers.Invalid && strings.Contains(run.Reason, "assumption broken: delay")
		})
}

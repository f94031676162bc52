package atom_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv/simtest"
)

func TestOnRealHosts(t *testing.T) {
	const patientAtom = "--param delta=1s --param theta=1200ms --duration 16s"
	// The runs mostly sleep, so they go side by side whatever -parallel says.
	var runs sync.WaitGroup
	defer runs.Wait()
	try := func(name, words, patientWords string, asWanted func(outcome.Run) bool) {
		runs.Go(func() {
			t.Run(name, func(t *testing.T) {
				if run := simtest.Locally(t, words, patientWords); !asWanted(run) {
					t.Errorf("%+v, %+v", run.Result, run.Stats)
				}
			})
		})
	}
	survivedCrashes := func(run outcome.Run) bool { return run.Verdict == checkers.Valid && run.Stats.ByKind["crash"] > 0 }
	try("cup survives crashes", "cup --duration 5s", "--param delta=1s", survivedCrashes)
	try("atom survives crashes", "atom --duration 4s --faults crash,delay,clock", patientAtom, survivedCrashes)
	// Churn waits for each newcomer, and one that is up only after the load does not join, so there are spare turns.
	try("atom takes joins and leaves", "atom --duration 8s --faults churn --param churn-rate=0.15 --param churn-process=constant", patientAtom,
		func(run outcome.Run) bool {
			return run.Verdict == checkers.Valid && run.Stats.ByF["leave"].OK >= 2 && run.Stats.ByF["join"].OK >= 7
		})
	try("a partition breaks atom", "atom --duration 4s --faults partition --param partition-shapes=halves --param fault-interval=4s", patientAtom,
		func(run outcome.Run) bool {
			return run.Verdict == checkers.Invalid && strings.Contains(run.Reason, "assumption broken: delay")
		})
}

package churn_test

import (
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv/simtest"
)

func TestOnRealHosts(t *testing.T) {
	const (
		// At this pace the bug shows on each of the seeds 1..500 in the simulator.
		underChurn = " --duration 12s --rate 40 --clients 20 --faults churn --param delta=500ms --param churn-rate=0.3" +
			" --param churn-process=constant --param churn-victims=oldest"
		patiently = "--param delta=1s --param churn-rate=0.15 --duration 24s"
	)
	// The runs mostly sleep, so they go side by side whatever -parallel says.
	var runs sync.WaitGroup
	defer runs.Wait()
	for words, want := range map[string]checkers.Verdict{
		"churn-register":              checkers.Valid,
		"churn-set":                   checkers.Valid,
		"churn-set --bug deaf-joiner": checkers.Invalid,
	} {
		runs.Go(func() {
			t.Run(words, func(t *testing.T) {
				if run := simtest.Locally(t, words+underChurn, patiently); run.Verdict != want || run.Stats.ByF["join"].OK == 0 {
					t.Errorf("%+v, %+v", run.Result, run.Stats)
				}
			})
		})
	}
}

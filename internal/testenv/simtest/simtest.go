// Package simtest runs tests in memory, for the tests of built-in systems.
package simtest

import (
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/harness/runner"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// Run runs a test once, with seed 1 unless it has a seed.
func Run(t testing.TB, test spec.Test) (outcome.Run, []history.Op) {
	t.Helper()
	if test.Seed == nil {
		test.Seed = new(uint64(1))
	}
	plan, err := runner.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	record, err := runner.Execute(t.Context(), plan, runner.Options{})
	if err != nil {
		t.Fatalf("seed %d: %v", *test.Seed, err)
	}
	return record.Run, record.History
}

// Seeds runs a test once for each seed from first to last.
func Seeds(t testing.TB, test spec.Test, first, last uint64) []outcome.Run {
	t.Helper()
	var runs []outcome.Run
	for seed := first; seed <= last; seed++ {
		test.Seed = new(seed)
		run, _ := Run(t, test)
		runs = append(runs, run)
	}
	return runs
}

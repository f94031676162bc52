// Package simtest runs tests in memory, for the tests of built-in systems.
package simtest

import (
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

// Run runs a test once, with seed 1 unless it has a seed.
func Run(t testing.TB, test spec.Test) (outcome.Run, []history.Op) {
	t.Helper()
	if test.Seed == nil {
		test.Seed = new(uint64(1))
	}
	plan, err := resolve.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	record, err := execute.Execute(t.Context(), plan, execute.Options{})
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

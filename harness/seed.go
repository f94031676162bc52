package harness

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/nemesis"
	"github.com/faultline/faultline/reports"
)

// execute runs one seed, and keeps its folder only if it is invalid or fails.
func (test Test) execute(ctx context.Context, plan *resolve.Plan, repeat string) (record execute.Record, err error) {
	// Most seeds pass, and a run without a folder is much faster.
	rehearsed := plan.Exact() && test.Each == nil
	if rehearsed {
		if record, err = execute.Execute(ctx, plan, execute.Options{}); err != nil || record.Verdict != checkers.Invalid {
			return record, err
		}
	}
	dir, err := test.newDir(plan.Test.Name)
	if err != nil {
		return record, err
	}
	if record, err = execute.Execute(ctx, plan, execute.Options{Dir: dir, Repeat: repeat}); err != nil {
		return record, err
	}
	if test.Each != nil {
		run, err := reports.Open(context.WithoutCancel(ctx), dir)
		if err != nil {
			return record, err
		}
		test.Each(run)
	}
	if record.Verdict == checkers.Invalid {
		return record, nil
	}
	if rehearsed {
		err = errors.New("the run was invalid, and then " + string(record.Verdict) + " with the same seed; " +
			"the node, the workload or the checker depends on map order, the wall clock or state that outlives a run")
	}
	return record, errors.Join(err, os.RemoveAll(dir))
}

func (test Test) newDir(name string) (string, error) {
	if test.Dir != "" {
		if err := os.MkdirAll(test.Dir, 0o755); err != nil {
			return "", err
		}
	}
	return os.MkdirTemp(test.Dir, "faultline-"+store.SafeName(name)+"-")
}

// failure describes an invalid run. One that does not come back is left as it is.
func (test Test) failure(ctx context.Context, plan *resolve.Plan, record execute.Record) (*Failure, error) {
	failure := describe(record, convertFaults[nemesis.Fault](plan.Schedule))
	if !test.Shrink || len(record.Violations) == 0 {
		return failure, nil
	}
	shrunk, err := shrink.Run(ctx, plan, record, shrink.Options{NewDir: test.newDir})
	if errors.Is(err, shrink.ErrNotReproduced) {
		return failure, nil
	} else if err != nil {
		return failure, err
	}
	stored, err := store.Test(shrunk.Dir)
	failure.Shrunk = describe(shrunk.Record, convertFaults[nemesis.Fault](stored.Schedule))
	return failure, err
}

func describe(record execute.Record, schedule nemesis.Schedule) *Failure {
	return &Failure{Seed: record.Seed, Result: record.Result, Report: filepath.Join(record.Dir, store.ReportFile), Schedule: schedule}
}

package shrink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// File is written last into the smaller run's folder.
const File = "shrink.json"

// ErrNotReproduced says that the failure did not come back, so nothing was shrunk.
var ErrNotReproduced = errors.New("the failure did not come back")

// Options say how to shrink.
type Options struct {
	// NewDir returns the folder for the result, which must be new or empty.
	NewDir func(name string) (string, error)
	// Budget bounds the wall time; zero stands for DefaultBudget.
	Budget time.Duration
	// Exact says whether a failure in real time is first sought on the exact backend. By default it is, where that is safe.
	Exact *bool
	// Progress, if set, is called after each run.
	Progress func(outcome.Shrunk)
}

// DefaultBudget returns the time that a shrink gets. Real processes are slow, in virtual time too.
func DefaultBudget(simulated bool) time.Duration {
	if simulated {
		return 2 * time.Minute
	}
	return 10 * time.Minute
}

// Result is the smaller run, and how it came about.
type Result struct {
	execute.Record
	Shrunk outcome.Shrunk
}

// Load returns the account of the shrinking that made a run folder.
func Load(dir string) (shrunk outcome.Shrunk, err error) {
	err = store.ReadJSON(filepath.Join(dir, File), &shrunk)
	shrunk.Dir = dir
	return shrunk, err
}

// Folder shrinks a stored run into a new run folder. When ctx ends, it stores
// the smallest exact run so far.
func Folder(ctx context.Context, dir string, options Options) (Result, error) {
	// The result's folder may become runs/latest, while the test's files are in this one.
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		dir = target
	}
	plan, err := execute.Open(dir)
	if err != nil {
		return Result{}, err
	}
	stored, err := execute.Recheck(ctx, dir)
	if err != nil {
		return Result{}, err
	}
	if stored.Verdict != checkers.Invalid {
		return Result{}, spec.Errorf("", "%s is %s, and only an invalid run can be shrunk", dir, stored.Verdict)
	}
	return Run(ctx, plan, stored, options)
}

// Run shrinks an invalid run of the plan into a new run folder. The plan's parts are
// kept, so it may hold a node, a workload or a checker of the calling program's own.
func Run(ctx context.Context, plan *resolve.Plan, failed execute.Record, options Options) (Result, error) {
	if failed.Verdict != checkers.Invalid || len(failed.Violations) == 0 {
		return Result{}, errors.New("only a run with a violation can be shrunk")
	}
	out, err := options.NewDir(plan.Test.Name + "-shrunk")
	if err != nil {
		return Result{}, err
	}
	if entries, err := os.ReadDir(out); len(entries) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Result{}, spec.Errorf("", "%s is not an empty folder, and nothing is ever overwritten; choose another", out)
	}
	s := newSearch(ctx, plan, failed, cmp.Or(options.Budget, DefaultBudget(plan.Simulated())))
	s.progress = options.Progress
	if err := s.shrink(options.Exact); err != nil {
		return Result{}, err
	}
	return s.store(out)
}

func (s *search) shrink(tryExact *bool) error {
	var reason string
	if s.exact {
		err := s.shrinkExact()
		if _, diverged := errors.AsType[divergence](err); !diverged {
			return err
		}
		reason = err.Error()
	} else if reason = whyNotExact(s.best.plan.Test, tryExact); reason == "" {
		reason = s.shrinkByWayOfExact()
	}
	if reason != "" {
		line, _, _ := strings.Cut(reason, "\n")
		s.exact, s.account.Exact, s.account.NotExact = false, false, text.Shorten(line, 400)
		s.shrinkReal()
	}
	return nil
}

// store runs the best test into a folder until it fails there.
func (s *search) store(dir string) (Result, error) {
	ctx, tries := s.ctx, replays
	if s.exact {
		ctx = context.WithoutCancel(ctx)
	}
	if s.best.plan.Simulated() {
		tries = 1
	}
	for ; tries > 0 && ctx.Err() == nil; tries-- {
		record, err := s.execute(ctx, s.best.plan, execute.Options{Dir: dir})
		s.account.Attempts++
		s.account.Replays++
		// On exact, Execute makes a failing run twice, and calls it exact only if the two match.
		s.account.Exact = s.account.Exact && s.same(record) && record.Exact
		if err == nil && s.same(record) {
			s.account.Reproduced++
			s.account.Dir, s.account.Message, s.account.After = dir, record.Violations[0].Message, sizeOf(s.best.plan, record)
			if s.ctx.Err() == nil {
				err = store.WriteJSON(filepath.Join(dir, File), s.account)
			}
			return Result{record, s.account}, err
		}
		if err = errors.Join(err, empty(dir)); err != nil {
			return Result{}, err
		}
		if s.account.Reproduced == 0 && time.Now().After(s.deadline) {
			break
		}
	}
	return Result{}, fmt.Errorf("%w in %d replays", ErrNotReproduced, s.account.Replays)
}

func empty(dir string) error {
	entries, _ := os.ReadDir(dir) // a run that failed early has made none
	var err error
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	return err
}

func sizeOf(plan *resolve.Plan, record execute.Record) outcome.Size {
	return outcome.Size{
		Lines: len(record.History), Ops: record.Stats.Ops, Faults: len(plan.Schedule),
		Nodes: plan.Test.Nodes, Clients: plan.Test.Clients, Seconds: plan.Test.Duration.D().Seconds(),
	}
}

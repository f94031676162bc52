package campaign

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	maxMessageBytes = 1000
	unwatchedRun    = 200 * time.Millisecond
	// ballastBytes is never touched. It spares short runs most of their garbage collections.
	ballastBytes = 16 << 20
)

// task is a request to a worker: to make a run, or to shrink the run that it made.
type task struct {
	job
	// Keep gives the run a folder.
	Keep bool
	// Unvaried makes the run without its test's swarm.
	Unvaried bool
	// ShrinkTo is the path in the campaign's folder for the smaller run.
	ShrinkTo string
	Limit    time.Duration
	// Grace is how long the worker gets to stop, once it must.
	Grace time.Duration
}

type reply struct {
	Entry entry
	// Full is the error that the disk is full. No run counts after that.
	Full string
	// Spoiled says that the worker holds a goroutine which will never end.
	Spoiled bool
}

// Serve does a campaign's tasks, one at a time, until in ends. Runs have a
// process apart from the campaign's, so that one can crash, run out of memory or
// hang without harm to the rest. Its caller must exit when it returns.
func Serve(dir string, in io.Reader, out io.Writer) error {
	share := flock.New(filepath.Join(dir, workersLock))
	_, _ = share.TryRLock() // see lockFolder; it is held until the process ends
	defer runtime.KeepAlive(share)
	defer runtime.KeepAlive(make([]byte, ballastBytes))
	ctx, orphaned := context.WithCancel(context.Background())
	defer orphaned()
	w, decoder, encoder := workbench{dir: dir, tests: map[int]spec.Test{}}, json.NewDecoder(in), json.NewEncoder(out)
	tasks := make(chan task, 1)
	readTask := func() {
		var t task
		if decoder.Decode(&t) != nil {
			orphaned()
			return
		}
		tasks <- t
	}
	readTask()
	for {
		var t task
		select {
		case t = <-tasks:
		case <-ctx.Done():
			return nil
		}
		// Only a read shows that the campaign has gone. But it keeps a worker's one
		// processor from the run for up to 10 ms, so a short run goes unwatched.
		watch := time.AfterFunc(unwatchedRun, readTask)
		done := make(chan reply, 1)
		go func() { done <- w.do(ctx, t) }()
		select {
		case r := <-done:
			if err := encoder.Encode(r); err != nil {
				return err
			}
			if watch.Stop() {
				readTask()
			}
		case <-ctx.Done():
			select {
			case <-done:
			case <-time.After(t.Grace):
			}
			return nil
		}
	}
}

type workbench struct {
	dir   string
	tests map[int]spec.Test
}

func (w workbench) do(ctx context.Context, t task) (r reply) {
	var err error
	if t.ShrinkTo != "" {
		// A candidate may have hung, and a process is cheap beside a shrink.
		r.Spoiled, err = true, w.shrink(ctx, t)
	} else {
		r.Entry, err = w.run(ctx, t)
		r.Spoiled = r.Entry.Property == cluster.NodeLivelock
	}
	if isFull(err) {
		r.Full = err.Error()
	} else if err != nil {
		r.Entry = entry{job: t.job, Verdict: outcome.Errored, Message: text.Shorten(err.Error(), maxMessageBytes)}
	}
	return r
}

func (w workbench) shrink(ctx context.Context, t task) error {
	to := within(w.dir, t.ShrinkTo)
	if err := os.RemoveAll(to); err != nil {
		return err
	}
	_, err := shrink.Folder(ctx, within(w.dir, t.path()), shrink.Options{
		NewDir: func(string) (string, error) { return to, nil }, Budget: t.Limit,
	})
	return err
}

func (w workbench) run(ctx context.Context, t task) (entry, error) {
	test, loaded := w.tests[t.Test]
	if !loaded {
		var err error
		if test, err = spec.Load(within(w.dir, testPath(t.Test))); err != nil {
			return entry{}, err
		}
		w.tests[t.Test] = test
	}
	if test.Seed = &t.Seed; t.Unvaried {
		test.Swarm = nil
	}
	plan, err := resolve.Resolve(test)
	if err != nil {
		return entry{}, err
	}
	var options execute.Options
	if t.Keep {
		options.Dir = within(w.dir, t.path())
		if err := os.RemoveAll(options.Dir); err != nil {
			return entry{}, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, t.Limit)
	defer cancel()
	record, err := execute.Execute(ctx, plan, options)
	e := entryOf(t.job, record.Run)
	if e.Conditions = plan.Conditions; e.Conditions == nil {
		e.Conditions = plan.FaultConditions()
	}
	if ctx.Err() != nil && !isFull(err) && (err != nil || e.Verdict == checkers.Unknown) {
		e.Verdict, e.Message, err = checkers.Unknown, overLimit(t.Limit), nil
	}
	return e, err
}

func overLimit(limit time.Duration) string {
	return fmt.Sprintf("the run was stopped at its limit of %v", limit)
}

func entryOf(j job, run outcome.Run) entry {
	e := entry{
		job: j, Verdict: run.Verdict, Broken: run.Broken(), Ops: run.Stats.Ops, OK: run.Stats.OK,
		Faults: run.Stats.ByKind, Unfired: run.Stats.Unfired, SpanMillis: int64(math.Round(run.Stats.Seconds * 1000)),
	}
	switch {
	case run.Verdict == checkers.Invalid && len(run.Violations) > 0:
		e.Property, e.Anomaly, e.Message = run.Property(), run.Anomaly(), run.Violations[0].Message
		e.NoAssumptions = len(run.Assumptions) == 0
		e.Diverged = execute.WhyNotExact(run) != ""
	case run.Verdict != checkers.Valid:
		e.Message = run.Reason
	}
	e.Message = text.Shorten(e.Message, maxMessageBytes)
	return e
}

// isFull goes by the words on Windows, whose codes the syscall package does not name.
func isFull(err error) bool {
	return err != nil && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) ||
		strings.Contains(err.Error(), "not enough space on the disk"))
}

// Package campaign runs a matrix of tests over many seeds, groups the failures and
// shrinks one of each. Its folder holds a manifest, written first, and a journal
// with a line for each finished run; everything else is derived from those two,
// which is what lets a campaign be killed, carried on, split and merged.
package campaign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

// Options describe a campaign and how to run it.
type Options struct {
	File
	// Override, if set, applies the command's flags to each test, and Fixed holds
	// what they set, so that the matrix does not vary it.
	Override func(*spec.Test) error
	Fixed    spec.Test
	// Vary makes the campaign a sweep over these axes, and Bound returns where a
	// test's promise ends on the first of them.
	Vary  []outcome.Axis
	Bound func(*resolve.Plan) *float64

	Shard    Shard
	Baseline string
	// Dir is the campaign's folder; by default one under runs.
	Dir string
	// Worker is a command that calls Serve with the folder, which is added as its last argument.
	Worker []string
	// Watch, if set, is called once the folder is ready, with a way to ask for progress.
	Watch func(progress func() outcome.CampaignProgress)
	// Notice, if set, is told of things worth a line at once.
	Notice func(string)
}

const (
	// runAllowance is the default limit for a run, beyond the real time that it asks for.
	runAllowance = 10 * time.Minute
	// hopelessErrors is how many errors, with nothing else, end a test that only a budget would.
	hopelessErrors = 20
)

type campaign struct {
	Options
	place *place
	// sshHosts keeps two runs from sharing the same machines.
	sshHosts sync.Mutex

	// lock guards all that follows.
	lock    sync.Mutex
	tally   *tally
	journal *journal
	// began is when the campaign would have begun, had it never been stopped.
	began     time.Time
	next      func() (job, bool)
	broken    error
	shrinking int
	warnings  []string
}

// Run carries a campaign to its end, or until ctx ends. Even with an error, the
// summary holds the runs so far if its Dir is set.
func Run(ctx context.Context, options Options) (outcome.Campaign, error) {
	m, err := options.newManifest()
	if err != nil {
		return outcome.Campaign{}, err
	}
	c := &campaign{Options: options}
	if c.place, err = c.open(m); err != nil {
		return outcome.Campaign{}, Explain(err)
	}
	defer c.place.lock.Close()
	if err := c.prepare(ctx); err != nil {
		return outcome.Campaign{}, Explain(err)
	}
	if c.Watch != nil {
		c.Watch(c.progress)
	}
	err = errors.Join(c.runAll(ctx), c.journal.close(), c.place.tidy(c.tally))
	if err == nil && (c.Shrink == nil || *c.Shrink) {
		err = c.shrinkAll(ctx)
	}
	summary := c.tally.summary(c.place.dir, err == nil && ctx.Err() == nil, c.warnings)
	if err == nil {
		err = store.WriteJSON(filepath.Join(c.place.dir, SummaryFile), summary)
	}
	return summary, Explain(err)
}

// Explain adds what to do to an error that says that the disk is full.
func Explain(err error) error {
	if _, reported := errors.AsType[fullError](err); reported || isFull(err) {
		return fmt.Errorf("the disk is full (%s); the results so far are safe, so make room and give the same command again", err.Error())
	}
	return err
}

func (c *campaign) notice(format string, args ...any) {
	if c.Notice != nil {
		c.Notice(fmt.Sprintf(format, args...))
	}
}

func (c *campaign) prepare(ctx context.Context) (err error) {
	p := c.place
	if err := p.awaitOrphans(ctx); err != nil {
		return err
	}
	var length int64
	if c.tally, length, err = readTally(p.dir, p.manifest); err != nil {
		return err
	}
	if p.resumed {
		c.notice("%s already holds %d runs of this campaign; carrying on from there", p.dir, c.tally.totals.Runs)
	}
	if err := os.Remove(filepath.Join(p.dir, SummaryFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := errors.Join(p.tidy(c.tally), p.writeTests(p.dir)); err != nil {
		return err
	}
	c.began = time.Now().Add(-c.tally.elapsed)
	c.journal, err = openJournal(p.dir, length)
	return err
}

func (c *campaign) progress() outcome.CampaignProgress {
	c.lock.Lock()
	defer c.lock.Unlock()
	p := outcome.CampaignProgress{Totals: c.tally.totals, Elapsed: time.Since(c.began), Groups: len(c.tally.groups) - c.tally.reasons, Shrinking: c.shrinking}
	if p.Share = float64(p.Runs) / c.place.planned(); c.Budget > 0 {
		p.Share = max(p.Share, p.Elapsed.Seconds()/c.Budget.D().Seconds())
	}
	p.Share = min(p.Share, 1)
	return p
}

// allExact reports whether every test repeats exactly, so that a busy machine cannot change a run.
func (c *campaign) allExact() bool {
	return !slices.ContainsFunc(c.place.Cells, func(c cell) bool { return !c.Exact })
}

// jobs returns how many workers there are. Runs in real time could stall each other, so by default they have one.
func (c *campaign) jobs() int {
	if c.allExact() {
		return cmp.Or(c.Jobs, runtime.GOMAXPROCS(0))
	}
	return cmp.Or(c.Jobs, 1)
}

// inParallel gives each of so many jobs a worker, and stops them all at the first error.
func (c *campaign) inParallel(ctx context.Context, jobs int, work func(context.Context, *worker) error) error {
	var env []string
	if c.allExact() {
		env = []string{"GOMAXPROCS=" + strconv.Itoa(max(1, runtime.GOMAXPROCS(0)/jobs))}
	}
	shared, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var working sync.WaitGroup
	for range jobs {
		working.Go(func() {
			w := &worker{command: append(slices.Clone(c.Worker), c.place.dir), env: env}
			if err := work(shared, w); err != nil {
				fail(err)
			}
			_ = w.stop(exactGrace) // it is idle, and has nothing to lose
		})
	}
	if working.Wait(); ctx.Err() != nil {
		return nil
	}
	return context.Cause(shared)
}

func (c *campaign) runAll(ctx context.Context) error {
	var stop func()
	c.next, stop = iter.Pull(c.place.jobs())
	defer stop()
	jobs, door := c.jobs(), (*doorman)(nil)
	if c.Jobs == 0 && c.mayShareMachine() {
		jobs, door = mostSideBySide(), newDoorman(readUsage)
	}
	err := c.inParallel(ctx, jobs, func(ctx context.Context, w *worker) error {
		for door.enter(ctx) {
			j, ok := c.take()
			var err error
			if ok {
				err = c.runOne(ctx, w, j)
			}
			if door.leave(); !ok || err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && ctx.Err() == nil && !c.place.Seeds.endless() {
		if j, left := c.pending(); left {
			c.warnings = append(c.warnings, fmt.Sprintf("the budget of %v ran out at seed %d of %v", c.Budget, j.Seed, c.place.Seeds))
		}
	}
	return err
}

func (c *campaign) take() (job, bool) {
	c.lock.Lock()
	defer c.lock.Unlock()
	if c.Budget > 0 && time.Since(c.began) >= c.Budget.D() {
		return job{}, false
	}
	return c.pending()
}

func (c *campaign) pending() (job, bool) {
	hopeless := func(t cellTally) bool {
		return c.place.Seeds.endless() && t.Errors >= hopelessErrors && t.Errors == t.Runs
	}
	for slices.ContainsFunc(c.tally.cells, func(t cellTally) bool { return !hopeless(t) }) {
		if j, ok := c.next(); !ok || !c.tally.has(j) && !hopeless(c.tally.cells[j.Test-1]) {
			return j, ok
		}
	}
	return job{}, false
}

// taskFor returns the task of making a run. One that may not repeat needs a folder from
// the start. That includes any on exact, where only a second run shows whether it does.
func (c *campaign) taskFor(j job) task {
	cell := c.place.Cells[j.Test-1]
	t := task{job: j, Unvaried: slices.Contains(c.place.Unvaried, j), Limit: runAllowance, Grace: exactGrace}
	if !cell.simulated {
		t.Keep, t.Grace = true, realGrace
		t.Limit += cell.resolved.Duration.D() + cell.resolved.Settle.D()
	}
	t.Limit = cmp.Or(c.RunLimit.D(), t.Limit)
	return t
}

func (c *campaign) perform(ctx context.Context, w *worker, t task, patience time.Duration) (entry, error) {
	if c.place.Cells[t.Test-1].resolved.On == spec.OnSSH {
		c.sshHosts.Lock()
		defer c.sshHosts.Unlock()
	}
	return w.do(ctx, t, patience+t.Grace)
}

func (c *campaign) runOne(ctx context.Context, w *worker, j job) error {
	t := c.taskFor(j)
	e, err := c.perform(ctx, w, t, t.Limit)
	if err != nil {
		return err
	}
	c.lock.Lock()
	e.Kept = e.Verdict != checkers.Valid && (t.Keep || e.Verdict == checkers.Invalid) && c.tally.wants(e)
	c.lock.Unlock()
	if e.Kept && !t.Keep {
		t.Keep, t.Limit = true, t.Limit+runAllowance
		again, err := c.perform(ctx, w, t, t.Limit)
		if err != nil {
			return err
		}
		if e.Kept = again.Property == e.Property && again.Anomaly == e.Anomaly; !e.Kept {
			e.Message += fmt.Sprintf(" (Run again to keep its folder, it was %s: %s)", again.Verdict, again.Message)
		}
	}
	if dir := within(c.place.dir, j.path()); t.Keep {
		if e.Kept = e.Kept && store.IsRun(dir); !e.Kept {
			_ = os.RemoveAll(dir) // tidy reports it, if it fails again
		}
	}
	if ctx.Err() != nil && e.Verdict != checkers.Valid && !c.place.Cells[j.Test-1].simulated {
		return nil // the signal that stopped the campaign may have reached the nodes too
	}
	return c.record(e)
}

func (c *campaign) record(e entry) error {
	c.lock.Lock()
	defer c.lock.Unlock()
	e.AtMillis = time.Since(c.began).Milliseconds()
	// No line may follow a torn one.
	if c.broken == nil {
		c.broken = c.journal.append(e)
	}
	if c.broken != nil {
		return c.broken
	}
	if e.Verdict != checkers.Valid && c.tally.groups[c.tally.keyOf(e)] == nil {
		c.notice("%s, seed %d, is %s: %s", c.place.Cells[e.Test-1].Label, e.Seed, e.Verdict, e.Message)
	}
	for _, displaced := range c.tally.add(e) {
		_ = os.RemoveAll(within(c.place.dir, displaced.path())) // as in runOne
	}
	return nil
}

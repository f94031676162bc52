package shrink

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

// failure is a test, and a run of it that failed.
type failure struct {
	plan *resolve.Plan
	execute.Record
}

// proof says what it takes to keep a candidate: it must fail in hits runs before it has passed in misses runs.
type proof struct{ hits, misses int }

// search is the state of one shrink.
type search struct {
	ctx      context.Context
	execute  func(context.Context, *resolve.Plan, execute.Options) (execute.Record, error)
	progress func(outcome.Shrunk)
	exact    bool
	// The search stops at searchEnd, which leaves time to measure the result by the deadline.
	searchEnd, deadline time.Time

	// property, anomaly and broken identify the failure, and demands is what the original asked of the system.
	property, anomaly string
	broken            []string
	demands           demands
	longest           map[nemesis.Kind]time.Duration
	proof             proof
	// hasControl says that the original is valid with its planted bug switched off.
	// With controlsEach, every candidate is run that way too, and must be valid.
	hasControl, controlsEach bool

	best failure
	// accepted counts the changes kept, and refused holds the tests that need no second try.
	accepted int
	refused  map[uint64]bool
	// work counts the lines and messages of all runs so far.
	work int
	// lastRun is the wall time of the latest run.
	lastRun time.Duration
	// account is what the user is told, as progress and in the end.
	account outcome.Shrunk
}

func newSearch(ctx context.Context, plan *resolve.Plan, failed execute.Record, budget time.Duration) *search {
	deadline, size := time.Now().Add(budget), sizeOf(plan, failed)
	original, asked := failure{plan, failed}, plannedDemands(plan)
	for kind, met := range original.metDemands() {
		asked[kind] = max(asked[kind], met)
	}
	return &search{
		ctx: ctx, execute: execute.Execute, exact: plan.Exact(), searchEnd: deadline, deadline: deadline,
		property: failed.Property(), anomaly: failed.Anomaly(), broken: failed.Broken(), demands: asked, longest: longestFaults(plan), proof: proof{1, 1},
		best: original, refused: map[uint64]bool{},
		account: outcome.Shrunk{Before: size, After: size, Exact: plan.Exact()},
	}
}

// same reports whether a run shows the failure that is being shrunk.
func (s *search) same(record execute.Record) bool {
	return record.Verdict == checkers.Invalid && !record.Interrupted && record.Property() == s.property &&
		record.Anomaly() == s.anomaly && slices.Equal(record.Broken(), s.broken)
}

// over reports whether the time for searching is up.
func (s *search) over() bool {
	if s.ctx.Err() != nil || time.Now().After(s.searchEnd) {
		s.account.OutOfTime = true
	}
	return s.account.OutOfTime
}

// attempt runs a plan, and counts the run.
func (s *search) attempt(plan *resolve.Plan) (failure, error) {
	ctx, cancel := context.WithDeadline(s.ctx, s.deadline)
	defer cancel()
	began := time.Now()
	record, err := s.execute(ctx, plan, execute.Options{Confirm: execute.ConfirmNever})
	s.lastRun, s.work = time.Since(began), s.work+len(record.History)+record.Stats.Messages
	if s.account.Attempts++; s.progress != nil {
		s.progress(s.account)
	}
	return failure{plan, record}, err
}

// run reports whether a plan fails. One that the harness cannot run does not.
func (s *search) run(plan *resolve.Plan) (failure, bool) {
	found, err := s.attempt(plan)
	return found, err == nil && s.same(found.Record)
}

// fails reports whether a test is a fair one and still fails.
func (s *search) fails(test spec.Test) (found failure, ok bool) {
	if s.over() {
		return found, false
	}
	plan, err := resolve.ResolveWith(test, s.best.plan.Parts)
	if err != nil || !s.fair(plan) {
		return found, false
	}
	key := fingerprint(plan)
	for hits, misses := 0, 0; hits < s.proof.hits; {
		if s.refused[key] || s.over() {
			return found, false
		}
		if latest, failed := s.run(plan); failed && s.couldPass(latest) {
			found, hits = latest, hits+1
		} else if misses++; misses == s.proof.misses {
			s.refused[key] = true
		}
	}
	return found, true
}

// try keeps an edit of the best test, which must make it simpler, if it still fails.
func (s *search) try(edit func(*spec.Test)) bool {
	test := s.best.plan.Pinned()
	edit(&test)
	found, ok := s.fails(test)
	if ok {
		s.accept(found)
	}
	return ok
}

func (s *search) accept(found failure) {
	s.best, s.account.After = found, sizeOf(found.plan, found.Record)
	s.accepted++
}

// repeat makes the passes until a whole round changes nothing.
func (s *search) repeat(passes ...func()) {
	for before := -1; before != s.accepted && !s.over(); {
		before = s.accepted
		for _, pass := range passes {
			pass()
		}
	}
}

// divergence says that two runs of a seed differed, and how.
type divergence string

func (d divergence) Error() string { return string(d) }

// rerun makes the best test's run again, to see that it still fails and that its seed repeats it.
func (s *search) rerun() error {
	once := func(confirm execute.Confirmation) (execute.Record, error) {
		s.account.Attempts++
		return s.execute(s.ctx, s.best.plan, execute.Options{Confirm: confirm})
	}
	record, err := once(execute.ConfirmNever)
	if err == nil && !s.best.plan.Simulated() && !slices.Equal(record.History, s.best.History) {
		// Either the program has changed since, or it does something that its seed does not decide.
		if record, err = once(execute.ConfirmAlways); err == nil && !record.Exact && !record.Interrupted {
			return divergence(execute.WhyNotExact(record.Run))
		}
	}
	if err != nil {
		return err
	}
	if !s.same(record) {
		return fmt.Errorf("%w: the run is now %s, so the system or faultline has changed", ErrNotReproduced, record.Verdict)
	}
	s.best.Record = record
	return nil
}

// shrinkExact shrinks a test whose seed repeats its history.
func (s *search) shrinkExact() error {
	if err := s.rerun(); err != nil {
		return err
	}
	original := s.best
	s.hasControl = original.plan.Test.Bug != "" && s.passesWithoutBug(original.plan)
	s.reduce()
	s.reseed(original)
	// Running the control of every candidate would double the work, and most results
	// pass it anyway. So only the result is checked, and if it does not pass we start again.
	if s.hasControl && !s.over() && !s.passesWithoutBug(s.best.plan) {
		s.controlsEach = true
		s.accept(original)
		s.reduce()
		s.reseed(original)
	}
	return nil
}

// reduce makes every pass until none helps. It cuts time first, which makes every later run cheaper.
func (s *search) reduce() {
	s.fixTimes()
	s.repeat(s.cutEnd, s.focusFaults, s.removeFaults, s.focusTurns, s.removeTurns, s.removeNodes, s.removeClients)
	s.repeat(s.simplifyFaults, s.shortenFaults, s.cutEnd, s.removeFaults, s.removeTurns)
}

// fingerprint hashes the parts of a test that shrinking edits.
func fingerprint(plan *resolve.Plan) uint64 {
	t, digest := plan.Test, fnv.New64a()
	_ = json.NewEncoder(digest).Encode(struct { // these are all plain values
		Seed, Clients uint64
		Rate, Seconds float64
		Founders      []string
		Schedule      nemesis.Schedule
		Turns         [][2]int
	}{*t.Seed, uint64(t.Clients), t.Rate, t.Duration.D().Seconds(), plan.Founders, plan.Schedule, t.Turns})
	return digest.Sum64()
}

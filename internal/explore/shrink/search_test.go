package shrink

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func TestMinimiseKeepsExactlyWhatIsNeeded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		items := rapid.SliceOfDistinct(rapid.Int(), rapid.ID).Draw(t, "items")
		needed := slices.DeleteFunc(slices.Clone(items), func(int) bool { return rapid.IntRange(0, 4).Draw(t, "spare") > 0 })
		holdsAll := func(rest []int) bool {
			return !slices.ContainsFunc(needed, func(item int) bool { return !slices.Contains(rest, item) })
		}
		if got := minimise(items, holdsAll, func() bool { return false }); !slices.Equal(got, needed) {
			t.Fatalf("got %v, want %v", got, needed)
		}
	})
}

// imagined returns a search whose runs are judged by a function, with nothing started.
func imagined(t *testing.T, on spec.Backend, judge func(*resolve.Plan) checkers.Result) *search {
	t.Helper()
	return imaginedTest(t, spec.Test{
		System: "quorum", On: on, Seed: new(uint64(1)), Duration: text.Duration(time.Minute),
		Faults: spec.Faults{nemesis.Partition, nemesis.Crash, nemesis.Pause},
	}, judge)
}

func imaginedTest(t *testing.T, test spec.Test, judge func(*resolve.Plan) checkers.Result) *search {
	t.Helper()
	plan, err := resolve.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	record := func(plan *resolve.Plan, result checkers.Result) execute.Record {
		lines := []history.Op{nemesisLine(0, events.Begin, history.Null)}
		for id, f := range plan.Schedule {
			value := history.Of(nemesis.Line{ID: id})
			lines = append(lines, nemesisLine(f.At.D(), events.StartFault+string(f.Kind), value),
				nemesisLine(f.End(plan.Test.Duration.D()), events.StopFault+string(f.Kind), value))
		}
		return execute.Record{Run: outcome.Run{Result: result, Exact: plan.Exact()}, History: lines}
	}
	s := newSearch(t.Context(), plan, record(plan, violation("stale")), 24*time.Hour)
	s.execute = func(_ context.Context, plan *resolve.Plan, _ execute.Options) (execute.Record, error) {
		return record(plan, judge(plan)), nil
	}
	return s
}

func nemesisLine(at time.Duration, f string, value history.Value) history.Op {
	return history.Op{Time: at, Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: f, Value: value}
}

func violation(property string, assumptions ...checkers.Assumption) checkers.Result {
	return checkers.Result{Verdict: checkers.Invalid, Violations: []checkers.Violation{{Property: property}}, Assumptions: assumptions}
}

func has(plan *resolve.Plan, kind nemesis.Kind) bool {
	return slices.Contains(plan.Schedule.Kinds(), kind)
}

func TestShrinkingNeverSlipsToAnotherFailure(t *testing.T) {
	s := imagined(t, spec.OnSim, func(plan *resolve.Plan) checkers.Result {
		switch {
		case !has(plan, nemesis.Crash):
			return violation("lost")
		case plan.Test.Nodes < 3:
			return violation("stale", checkers.Assumption{Name: "enough-nodes"})
		}
		return violation("stale")
	})
	if err := s.shrinkExact(); err != nil {
		t.Fatal(err)
	}
	if got := s.best.plan; len(got.Schedule) != 1 || !has(got, nemesis.Crash) || got.Test.Nodes != 3 || got.Test.Clients != 1 {
		t.Errorf("got %d nodes, %d clients and the faults %+v", got.Test.Nodes, got.Test.Clients, got.Schedule)
	}
}

func TestTheAnomalyStaysTheSame(t *testing.T) {
	s := imagined(t, spec.OnSim, func(plan *resolve.Plan) checkers.Result {
		result := violation("stale")
		if !has(plan, nemesis.Pause) {
			result.Violations[0].Details = map[string]history.Value{"anomaly": history.Text("another")}
		}
		return result
	})
	if err := s.shrinkExact(); err != nil || len(s.best.plan.Schedule) != 1 || !has(s.best.plan, nemesis.Pause) {
		t.Errorf("got %+v, %v", s.best.plan.Schedule, err)
	}
}

// In each case any run that still has its faults fails, however few the nodes.
func TestAShrunkTestAsksNoMoreOfTheSystem(t *testing.T) {
	fault := func(kind nemesis.Kind, at time.Duration, shape nemesis.Shape, nodes ...string) nemesis.Fault {
		return nemesis.Fault{Kind: kind, At: text.Duration(at), Shape: shape, Nodes: nodes}
	}
	for name, c := range map[string]struct {
		schedule  nemesis.Schedule
		wantNodes int
	}{
		"one crash":               {nemesis.Schedule{fault(nemesis.Crash, 0, nemesis.One, "n1")}, 3},
		"one crash, not named":    {nemesis.Schedule{fault(nemesis.Crash, 0, nemesis.One)}, 3},
		"the majority is named":   {nemesis.Schedule{fault(nemesis.Partition, 0, nemesis.Halves, "n1", "n2", "n3", "n4")}, 3},
		"a crash beside a pause":  {nemesis.Schedule{fault(nemesis.Crash, 0, nemesis.One, "n1"), fault(nemesis.Pause, 1, nemesis.One, "n2")}, 5},
		"one crash, and then all": {nemesis.Schedule{fault(nemesis.Crash, 0, nemesis.One, "n1"), fault(nemesis.Crash, 1, nemesis.All)}, 3},
		"all crash":               {nemesis.Schedule{fault(nemesis.Crash, 0, nemesis.All)}, 1},
	} {
		test := spec.Test{System: "quorum", Nodes: 7, Seed: new(uint64(1)), Schedule: c.schedule}
		s := imaginedTest(t, test, func(plan *resolve.Plan) checkers.Result {
			if len(plan.Schedule) < len(c.schedule) {
				return checkers.Result{Verdict: checkers.Valid}
			}
			return violation("stale")
		})
		if s.repeat(s.removeNodes); s.best.plan.Test.Nodes != c.wantNodes {
			t.Errorf("%s: %v are left, want %d nodes", name, s.best.plan.Founders, c.wantNodes)
		}
	}
}

func TestARealFailureStaysReliable(t *testing.T) {
	reliableResults := 0
	const trials = 20
	for trial := range uint64(trials) {
		luck := rand.New(rand.NewPCG(trial, 0))
		// Each second of a partition fails with even odds, so a short one is a rare failure.
		odds := func(plan *resolve.Plan) float64 {
			safe := 1.0
			for _, f := range plan.Schedule {
				for at := f.At.D() + time.Second; f.Kind == nemesis.Partition && at <= f.End(plan.Test.Duration.D()); at += time.Second {
					safe /= 2
				}
			}
			return 1 - safe
		}
		s := imagined(t, spec.OnLocal, func(plan *resolve.Plan) checkers.Result {
			if luck.Float64() < odds(plan) {
				return violation("stale")
			}
			return checkers.Result{Verdict: checkers.Valid}
		})
		s.shrinkReal()
		result, err := s.store(t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		if got := result.Shrunk; got.After.Faults > 2 || got.Replays < replays || got.Reproduced > got.Replays {
			t.Errorf("trial %d: %+v", trial, got)
		}
		if odds(s.best.plan) >= 0.75 {
			reliableResults++
		}
	}
	if reliableResults < trials*9/10 {
		t.Errorf("only %d of %d results fail three times in four", reliableResults, trials)
	}
}

func TestAFailureThatNeverComesBackLeavesNoResult(t *testing.T) {
	s, dir := imagined(t, spec.OnLocal, func(*resolve.Plan) checkers.Result { return checkers.Result{Verdict: checkers.Valid} }), t.TempDir()
	s.shrinkReal()
	_, err := s.store(dir)
	if left, _ := os.ReadDir(dir); !errors.Is(err, ErrNotReproduced) || len(left) > 0 {
		t.Errorf("got %v, and left %v", err, left)
	}
}

func TestWithNoTimeTheResultIsTheRunItself(t *testing.T) {
	failed := firstFailure(t, spec.Test{System: "quorum", Bug: "read-one"})
	options := into(t.TempDir())
	options.Budget = time.Nanosecond
	result, err := Folder(t.Context(), failed.Dir, options)
	if err != nil || !result.Shrunk.OutOfTime || !slices.Equal(result.History, failed.History) {
		t.Errorf("got %+v and %v", result.Shrunk, err)
	}
}

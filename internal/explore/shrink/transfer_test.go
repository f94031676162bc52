package shrink

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
)

func TestARealFailureIsShrunkOnExactIfItShowsThere(t *testing.T) {
	valid := checkers.Result{Verdict: checkers.Valid}
	for name, c := range map[string]struct {
		onExact func(*resolve.Plan) checkers.Result
		whyNot  string
	}{
		"on a later seed": {onExact: func(plan *resolve.Plan) checkers.Result {
			if *plan.Test.Seed < 4 {
				return valid
			}
			return violation("stale")
		}},
		"never":           {func(*resolve.Plan) checkers.Result { return valid }, "did not show there in 50 runs"},
		"another failure": {func(*resolve.Plan) checkers.Result { return violation("lost") }, "did not show"},
		"no verdict": {func(*resolve.Plan) checkers.Result {
			return checkers.Result{Verdict: checkers.Unknown, Reason: "it spins"}
		}, "it spins"},
	} {
		s := imagined(t, spec.OnLocal, func(plan *resolve.Plan) checkers.Result {
			switch {
			case !has(plan, nemesis.Crash):
				return valid
			case plan.Exact():
				return c.onExact(plan)
			}
			return violation("stale")
		})
		if err := s.shrink(nil); err != nil || len(s.best.plan.Schedule) != 1 {
			t.Fatalf("%s: got %d faults, %v", name, len(s.best.plan.Schedule), err)
		}
		got, moved := s.account, s.best.plan.Exact()
		if moved != (c.whyNot == "") || got.Exact != moved || !strings.Contains(got.NotExact, c.whyNot) {
			t.Errorf("%s: got %+v", name, got)
		}
		if want := (outcome.Transfer{Backend: "local", Reproduced: replays, Replays: replays}); moved && *got.Original != want {
			t.Errorf("%s: got %+v", name, got.Original)
		}
	}
}

func TestAProgramThatDoesNotRepeatOnExactIsShrunkAsInRealTime(t *testing.T) {
	for _, on := range []spec.Backend{spec.OnLocal, launch.Exact} {
		s := imagined(t, on, func(plan *resolve.Plan) checkers.Result {
			if has(plan, nemesis.Crash) {
				return violation("stale")
			}
			return checkers.Result{Verdict: checkers.Valid}
		})
		steady, runs := s.execute, time.Duration(0)
		s.execute = func(ctx context.Context, plan *resolve.Plan, options execute.Options) (execute.Record, error) {
			record, err := steady(ctx, plan, options)
			runs++
			if record.History[0].Time += runs; options.Confirm != execute.ConfirmNever {
				record.Exact, record.Warnings = false, []string{"this run may not replay exactly: it used RDRAND"}
			}
			return record, err
		}
		if err := s.shrink(nil); err != nil || len(s.best.plan.Schedule) != 1 || s.best.plan.Test.On != on {
			t.Fatalf("on %s: got %+v, %v", on, s.best.plan.Test, err)
		}
		if got := s.account; got.Exact || got.NotExact != "it used RDRAND" || got.Replays < reliable {
			t.Errorf("on %s: got %+v", on, got)
		}
	}
}

func TestCommandsForOtherHostsAreNotRunHereUnasked(t *testing.T) {
	remote := spec.Test{On: spec.OnSSH, Server: &spec.Server{}}
	if whyNotExact(remote, nil) == "" || whyNotExact(remote, new(true)) != "" || whyNotExact(spec.Test{On: spec.OnLocal, Server: &spec.Server{}}, nil) != "" {
		t.Error("only a server on another backend than local needs --exact")
	}
}

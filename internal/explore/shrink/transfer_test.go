package shrink

import (
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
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
		s.via = spec.OnSim // which every system has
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

func TestCommandsForOtherHostsAreNotRunHereUnasked(t *testing.T) {
	remote := spec.Test{On: spec.OnSSH, Server: &spec.Server{}}
	if whyNotExact(remote, nil) == "" || whyNotExact(remote, new(true)) != "" || whyNotExact(spec.Test{On: spec.OnLocal, Server: &spec.Server{}}, nil) != "" {
		t.Error("only a server on another backend than local needs --exact")
	}
}

package execute

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/judge"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/nodes"
)

func summary(run outcome.Run) string {
	s := string(run.Verdict) + ": " + run.Reason
	for _, v := range run.Violations {
		s += "; " + v.Property + ": " + v.Message
	}
	return s
}

func TestAPassNeedsEnoughToHaveHappened(t *testing.T) {
	refusing := func(when func(nodes.Env, nodes.Call) bool) func(nodes.Env, nodes.Call) {
		return func(env nodes.Env, call nodes.Call) {
			if when(env, call) {
				env.Refuse(call, "no")
			}
			agrees(env, call)
		}
	}
	for _, c := range []struct {
		file   string
		answer func(nodes.Env, nodes.Call)
		want   string
	}{
		{"", agrees, "valid: "},
		{"", refusing(func(_ nodes.Env, call nodes.Call) bool { return call.F == "write" }), "unknown: no write ever succeeded"},
		{"", refusing(func(env nodes.Env, _ nodes.Call) bool { return env.ID() != "n2" }), "valid: "},
		{"schedule: [{kind: crash, shape: leader}]", agrees, "unknown: the test asked for crash, which never struck (no leader was found"},
		{"params: {availability: 99%}", refusing(func(env nodes.Env, _ nodes.Call) bool { return env.Rand().IntN(10) == 0 }), "invalid: ; availability: Only"},
		{"", func(nodes.Env, nodes.Call) { panic("oh no") }, "invalid: ; node-panic: n"},
	} {
		if got := summary(runText(t, "workload: register\nduration: 2s\n"+c.file, scripted(c.answer, checkers.Valid), Options{}).Run); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestAHandlerThatNeverReturnsIsAFailureWithItsSeed(t *testing.T) {
	defer func(checks int) { hangChecks = checks }(hangChecks)
	hangChecks = 1
	record := runText(t, "workload: register\nseed: 9", scripted(func(nodes.Env, nodes.Call) { select {} }, checkers.Valid), Options{Dir: t.TempDir()})
	if record.Verdict != checkers.Invalid || record.Property() != cluster.NodeLivelock || record.Seed != 9 {
		t.Errorf("got %s", summary(record.Run))
	}
}

func TestAnInterruptedRunHealsAndIsNeverValid(t *testing.T) {
	for verdict, want := range map[checkers.Verdict]checkers.Verdict{checkers.Valid: checkers.Unknown, checkers.Invalid: checkers.Invalid} {
		ctx, interrupt := context.WithCancel(t.Context())
		plan, err := resolveText(t, "workload: register\nschedule: [{kind: partition}]", scripted(func(env nodes.Env, call nodes.Call) {
			if agrees(env, call); env.Now() > time.Second {
				interrupt()
			}
		}, verdict))
		if err != nil {
			t.Fatal(err)
		}
		record, err := Execute(ctx, plan, Options{})
		healed := linesWhere(record.History, func(op history.Op) bool { return op.F == "stop-partition" })
		if interrupt(); err != nil || record.Verdict != want || !record.Interrupted || len(healed) != 1 || record.Stats.Seconds > 2 {
			t.Errorf("got %s, %v, after %v s and %v", summary(record.Run), err, record.Stats.Seconds, healed)
		}
	}
}

func TestTheThreeReadingsOfAViolation(t *testing.T) {
	const ms = time.Millisecond
	plan, err := resolveText(t, "workload: register\non: local", scripted(agrees, checkers.Invalid))
	if err != nil {
		t.Fatal(err)
	}
	plan.Terms.Profile = nemesis.Profile{Delay: 100 * ms, Skew: 10 * ms, Lossless: true}
	const held, limit, machine = "invalid: assumptions held", "invalid: assumption broken: ", "unknown: the machine broke a bound that the test respected "
	for _, c := range []struct {
		met  loop.Conditions
		want string
	}{
		{loop.Conditions{Measurements: cluster.Measurements{Delay: 80 * ms, Stall: 10 * ms}, Skew: 10 * ms}, held},
		{loop.Conditions{Measurements: cluster.Measurements{Delay: 200 * ms}, AskedDelay: 200 * ms}, limit + "delay;"},
		{loop.Conditions{Measurements: cluster.Measurements{Lost: 1, Stall: time.Second}, AskedLoss: true}, limit + "loss;"},
		{loop.Conditions{Skew: 11 * ms}, limit + "skew;"},
		{loop.Conditions{Pause: ms}, limit + "pause;"},
		{loop.Conditions{Measurements: cluster.Measurements{Delay: 80 * ms, Stall: 11 * ms}, AskedDelay: 80 * ms}, machine + "(delay)"},
		{loop.Conditions{Measurements: cluster.Measurements{Lost: 1}}, machine + "(loss)"},
		{loop.Conditions{Measurements: cluster.Measurements{ClockError: ms}, Skew: 10 * ms}, machine + "(skew)"},
	} {
		run, err := judge.Run(t.Context(), plan, []history.Op{{Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: events.Measured, Value: history.Of(c.met)}})
		if got := summary(run); err != nil || !strings.HasPrefix(got, c.want) {
			t.Errorf("%+v gave %q, %v; want %q", c.met, got, err, c.want)
		}
	}
}

func TestAnImpossibleTestIsRefusedAtItsLine(t *testing.T) {
	for content, want := range map[string]string{
		"system: qourum":                                                   `:1: unknown system "qourum"; did you mean "quorum"?`,
		"system: quorum\nbug: readone":                                     `:2: unknown bug of quorum "readone"; did you mean "read-one"?`,
		"system: quorum\nparams:\n  kyes: 1":                               `:3: unknown parameter "kyes"; did you mean "keys"?`,
		"system: quorum\nworkload: set":                                    ":2: quorum serves only the register workload",
		"system: quorum\nnodes: 10001":                                     ":2: nodes must be from 1 to 10000",
		"system: quorum\non: local\nnodes: 201":                            ":3: nodes must be from 1 to 200",
		"system: quorum\nclients: 10001":                                   ":2: clients must be from 1 to 10000",
		"system: quorum\nrate: 1e7":                                        ":2: the rate must be",
		"system: quorum\nrate: 1e6\nduration: 1h":                          ":2: the rate and duration make 3600000000 operations",
		"system: quorum\nnames: [a, c1]":                                   `:2: a node cannot be named "c1"`,
		"system: quorum\nnodes: 1\nfaults: partition":                      ":3: the partition fault would do nothing",
		"system: quorum\nschedule:\n- {kind: pause, at: 1h}":               ":3: fault 1 of the schedule: it starts at 1h",
		"system: quorum\nschedule:\n- {kind: crash, nodes: [n6]}":          `:3: fault 1 of the schedule: there is no node "n6"`,
		"system: quorum\nschedule:\n- {kind: crash, shape: leader}":        "no way to name one",
		"name: nothing":                                                    "exactly one of system, program and server",
		"system: quorum\nfaults: [partiton]":                               `:2: unknown fault "partiton"; did you mean "partition"?`,
		"system: quorum\nschedule:\n- {kind: crsh}":                        `:3: fault 1 of the schedule: unknown fault "crsh"; did you mean "crash"?`,
		"system: quorum\non: dokcer":                                       `:2: unknown backend "dokcer"; did you mean "docker"?`,
		"system: quorum\ncustom-faults:\n  crash: {start: x}":              ":3: there already is a fault named crash",
		"system: quorum\ncustom-faults:\n  wipe: {start: x}\nfaults: wipe": ":4: wipe runs commands on a node's host",
		"program: {bin: x}\nworkload: echo\non: sim\nfaults: clock":        ":4: sim cannot move the clock",
	} {
		if _, err := resolveText(t, content, resolve.Parts{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", content, err, want)
		}
	}
}

func TestAStallExcusesOnlyWhatTimingCouldCause(t *testing.T) {
	judged := func(property, given string, profile nemesis.Profile) string {
		parts := scripted(agrees, checkers.Valid)
		parts.Model = &model.Model{Timeless: []string{"invented"}, New: func(params.Values) (checkers.Checker, error) {
			return func(context.Context, []history.Op) (checkers.Result, error) {
				var findings model.Findings
				if property != "" {
					findings.Violate(property, nil, "Oh.")
				}
				return findings.Result(), nil
			}, nil
		}}
		plan, err := resolveText(t, "workload: register\non: local\nparams: "+given, parts)
		if err != nil {
			t.Fatal(err)
		}
		plan.Terms.Profile = profile
		stalled := loop.Conditions{Measurements: cluster.Measurements{Stall: 1500 * time.Millisecond}}
		run, err := judge.Run(t.Context(), plan, []history.Op{
			{Type: history.Invoke, F: "read"}, {Index: 1, Type: history.Info, F: "read"},
			{Index: 2, Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: events.Measured, Value: history.Of(stalled)},
		})
		if err != nil {
			t.Fatal(err)
		}
		if got := summary(run) + fmt.Sprint(run.Warnings); !strings.Contains(got, "the machine stalled for up to 1.5s") {
			t.Errorf("%q does not name the stall", got)
		}
		return string(run.Verdict)
	}
	bounded := nemesis.Profile{Delay: time.Second}
	got := []string{
		judged("late", "{}", bounded), judged("invented", "{}", bounded),
		judged("lost", "{}", nemesis.Profile{}), judged("", "{}", nemesis.Profile{}), judged("", "{availability: 1}", nemesis.Profile{}),
	}
	if want := []string{"unknown", "invalid", "invalid", "valid", "unknown"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestErrorsAreGroupedWhateverTheirNumbers(t *testing.T) {
	run := runText(t, "workload: register\nseed: 1\nduration: 2s", scripted(func(env nodes.Env, call nodes.Call) {
		if call.F == "write" && env.Rand().IntN(2) == 0 {
			env.Refuse(call, "no room for "+string(call.Value)+" at "+env.ID())
		}
		agrees(env, call)
	}, checkers.Valid), Options{}).Run
	if len(run.Errors) != 1 || run.Errors[0].Count != run.Stats.Fail || !strings.HasPrefix(run.Errors[0].Error, "no room for ") || run.Errors[0].Fs[0] != "write" {
		t.Errorf("got %+v", run.Errors)
	}
}

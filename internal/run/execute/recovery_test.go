package execute

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/nodes"
)

const crashAll = "seed: 1\nnodes: 3\nduration: 3s\nschedule: [{kind: crash, at: 1500ms, for: 100ms, shape: all}]\n"

// afterCrash answers as one function until the nodes have crashed, and then as another.
func afterCrash(before, after func(nodes.Env, nodes.Call)) func(nodes.Env, nodes.Call) {
	return func(env nodes.Env, call nodes.Call) {
		if env.Now() > 1500*time.Millisecond && call.F != "topology" && call.F != "join" {
			after(env, call)
		} else {
			before(env, call)
		}
	}
}

func refuses(env nodes.Env, call nodes.Call) { env.Refuse(call, "read-only") }

// onlyReads tells a read by what it says, and not by asking the workload as the run loop does.
func onlyReads(env nodes.Env, call nodes.Call) {
	transaction := call.F == "txn" && !strings.Contains(string(call.Value), `"w"`) && !strings.Contains(string(call.Value), `"append"`)
	if transaction || slices.Contains([]string{"read", "get", "poll", "list_committed_offsets"}, call.F) {
		agrees(env, call)
	} else {
		refuses(env, call)
	}
}

func TestInNoWorkloadIsASystemValidThatDiesHangsOrTurnsReadOnly(t *testing.T) {
	fates := map[string]func(nodes.Env, nodes.Call){
		"dies": func(env nodes.Env, _ nodes.Call) { env.Halt("no more") }, "hangs": func(nodes.Env, nodes.Call) {}, "turns read-only": onlyReads,
	}
	for _, workload := range catalogue.Workloads() {
		test := crashAll + "workload: " + workload.Name
		sound := runText(t, test, scripted(agrees, checkers.Valid), Options{})
		if sound.Verdict != checkers.Valid {
			t.Errorf("a sound %s is %s", workload.Name, summary(sound.Run))
		}
		if len(sound.Turns) == 0 {
			continue // its model judges the nodes' own events, liveness too
		}
		for name, fate := range fates {
			if run := runText(t, test, scripted(afterCrash(agrees, fate), checkers.Valid), Options{}).Run; run.Verdict != checkers.Unknown || !run.Unrecovered() {
				t.Errorf("a %s that %s is %s", workload.Name, name, summary(run))
			}
		}
	}
}

func TestRecoveryIsAwaitedAndHeldToAPromise(t *testing.T) {
	backAt := func(at time.Duration) func(nodes.Env, nodes.Call) {
		return afterCrash(agrees, func(env nodes.Env, call nodes.Call) {
			if env.Now() < at || env.ID() != "n3" {
				refuses(env, call)
			} else {
				agrees(env, call)
			}
		})
	}
	for _, c := range []struct {
		params string
		back   time.Duration
		want   string
	}{
		{"{}", 25 * time.Second, "valid: "},
		{"{}", time.Hour, `unknown: the system did not recover: no `},
		{"{patience: 2m}", time.Minute, "valid: "},
		{"{recovery: 5s}", 7900 * time.Millisecond, "valid: "},
		{"{recovery: 5s}", 9 * time.Second, "invalid: ; recovery: The system must serve again after healing, but no "},
	} {
		for _, workload := range []string{"register", "set"} {
			run := runText(t, crashAll+"workload: "+workload+"\nparams: "+c.params, scripted(backAt(c.back), checkers.Valid), Options{}).Run
			got := summary(run)
			if !strings.HasPrefix(got, c.want) || run.Verdict != checkers.Valid && (!strings.Contains(got, "last success was at 1.4") || !strings.Contains(got, "read-only")) {
				t.Errorf("%s with %s, back at %v, is %s", workload, c.params, c.back, got)
			}
		}
	}
}

func TestABuiltInSystemPromisesRecoveryUnderItsOwnFaults(t *testing.T) {
	for schedule, want := range map[string]bool{
		"[{kind: crash, shape: all}]": true, "[{kind: crash, shape: majority, forever: true}]": false, "[{kind: churn, depart: crash}]": false,
	} {
		plan, err := resolveText(t, "system: quorum\nschedule: "+schedule, resolve.Parts{})
		if err != nil || plan.PromisesRecovery() != want {
			t.Errorf("%s: %v", schedule, err)
		}
	}
	parts := scripted(afterCrash(agrees, refuses), checkers.Valid)
	parts.OwnSystem, parts.System.Workload, parts.System.Sim.Faults = false, "register", quorumFaults(t)
	if run := runText(t, crashAll, parts, Options{}).Run; run.Property() != "recovery" {
		t.Errorf("got %s", summary(run))
	}
}

func quorumFaults(t *testing.T) []nemesis.Kind {
	system, err := catalogue.FindSystem("quorum")
	if err != nil {
		t.Fatal(err)
	}
	return system.Sim.Faults
}

func TestANodeThatHangsAtTheEndIsNoFollower(t *testing.T) {
	oneHangs := afterCrash(agrees, func(env nodes.Env, call nodes.Call) {
		if env.ID() != "n2" {
			agrees(env, call)
		}
	})
	const want = `unknown: the final operations never succeeded at n2; the last error was "timeout"`
	if got := summary(runText(t, crashAll+"workload: register", scripted(oneHangs, checkers.Valid), Options{}).Run); got != want {
		t.Errorf("got %s", got)
	}
}

func TestATurnThatFindsNoNodeCountsAgainstAvailability(t *testing.T) {
	const test = "workload: echo\nnodes: 1\nduration: 4s\nparams: {availability: 90%}\nschedule:\n" +
		"- {kind: churn, at: 1s, depart: crash}\n- {kind: churn, at: 3s, join: n2}"
	if run := runText(t, test, scripted(agrees, checkers.Valid), Options{}).Run; run.Property() != "availability" || run.Stats.OK != run.Stats.Ops || run.Stats.Availability > 0.6 {
		t.Errorf("got %s, %+v", summary(run), run.Stats)
	}
}

// laggingSet keeps one set, which n2 sees as it was lag ago, and everybody without the element lost.
func laggingSet(lag time.Duration, lost int) resolve.Parts {
	var elements []history.Value
	var times []time.Duration
	parts := scripted(func(env nodes.Env, call nodes.Call) {
		if call.F == "add" {
			if elements, times = append(elements, call.Value), append(times, env.Now()); len(times) == lost {
				elements, times, lost = elements[:lost-1], times[:lost-1], 0
			}
			agrees(env, call)
			return
		}
		seen := len(times)
		if env.ID() == "n2" {
			seen, _ = slices.BinarySearch(times, env.Now()-lag)
		}
		env.Reply(call, history.List(elements[:seen]...))
	}, checkers.Valid)
	parts.Model = nil
	return parts
}

func TestTheRunWaitsUntilTheNodesAgreeAndNoLonger(t *testing.T) {
	for _, c := range []struct {
		settle  string
		lag     time.Duration
		lost    int
		want    checkers.Verdict
		seconds float64
	}{
		{"", 0, 0, checkers.Valid, 1},
		{"", 20 * time.Second, 0, checkers.Valid, 21},
		{"", time.Hour, 0, checkers.Invalid, 31},
		{"", 0, 5, checkers.Invalid, 11},
		{"settle: 2s", 20 * time.Second, 0, checkers.Invalid, 3},
		{"settle: 2s", 0, 0, checkers.Valid, 3},
	} {
		run := runText(t, "workload: set\nseed: 1\nnodes: 2\nduration: 1s\n"+c.settle, laggingSet(c.lag, c.lost), Options{}).Run
		if run.Verdict != c.want || run.Stats.Seconds < c.seconds || run.Stats.Seconds > c.seconds+2.5 {
			t.Errorf("%+v took %.1f s and is %s", c, run.Stats.Seconds, summary(run))
		}
	}
}

// The node's tries run out on reads, which are common, before a write's turn comes.
func TestAKindThatWasNeverTriedAgainHasNotRecovered(t *testing.T) {
	answered := false
	answersOneProbe := afterCrash(agrees, func(env nodes.Env, call nodes.Call) {
		if call.F == "read" && !answered && env.Now() > 3*time.Second {
			answered = true
			agrees(env, call)
		}
	})
	const test = "seed: 1\nnodes: 1\nworkload: bank\nduration: 2s\ntimeout: 100ms\nparams: {reads: 97%, patience: 1s}\nrate: 500"
	if run := runText(t, test, scripted(answersOneProbe, checkers.Valid), Options{}).Run; !run.Unrecovered() || !slices.Contains(run.Recovery.Failed, "transfer") {
		t.Errorf("got %s, %+v", summary(run), run.Recovery)
	}
}

func TestARareKindOfOperationIsSoonTriedAgain(t *testing.T) {
	refusesAWhile := afterCrash(agrees, func(env nodes.Env, call nodes.Call) {
		if env.Now() < 2200*time.Millisecond {
			refuses(env, call)
		} else {
			agrees(env, call)
		}
	})
	for _, workload := range []string{"set", "bank"} {
		test := "seed: 1\nnodes: 1\nduration: 2s\nrate: 5000\nparams: {reads: 2%}\nworkload: " + workload
		if run := runText(t, test, scripted(refusesAWhile, checkers.Valid), Options{}).Run; run.Verdict != checkers.Valid || run.Recovery.Took > time.Second {
			t.Errorf("%s is %s, %+v", workload, summary(run), run.Recovery)
		}
	}
}

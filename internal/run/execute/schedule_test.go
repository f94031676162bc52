package execute

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/engine/loop"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/nodes"
)

// strikes lists the faults' starts and stops, to a tenth of a second.
func strikes(record Record) (lines []string) {
	for _, op := range record.History {
		var line nemesis.Line
		if op.Process.IsNemesis() && strings.Contains(op.F, "-") && op.Value.Decode(&line) == nil {
			lines = append(lines, strings.TrimSpace(fmt.Sprintf("%.1f %s %s %s", op.Time.Seconds(), op.F, strings.Join(line.Nodes, ","), line.Hit)))
		}
	}
	return lines
}

// outBetween refuses everything for a while, as a system in a slow failover does.
func outBetween(from, to time.Duration) resolve.Parts {
	return scripted(func(env nodes.Env, call nodes.Call) {
		if env.Now() >= from && env.Now() < to {
			refuses(env, call)
		} else {
			agrees(env, call)
		}
	}, checkers.Valid)
}

func TestFaultsWaitUntilTheSystemServes(t *testing.T) {
	const test = `
workload: register
seed: 1
rate: 500
duration: 8s
schedule:
  - {kind: pause, at: 1s, for: 200ms, nodes: [n1]}
  - {kind: pause, at: 2s, for: 200ms, nodes: [n2], wait: 20s, optional: true}
  - {kind: pause, at: 2500ms, for: 200ms, nodes: [n3], optional: true}
  - {kind: pause, at: 6s, for: 200ms, nodes: [n4], optional: true}
  - {kind: crash, at: 7s, for: 200ms, nodes: [n5], wait: 20s}
`
	record := runText(t, test, outBetween(time.Second, 5*time.Second), Options{})
	// The second waits for the end of the outage and an eighth of the run; the fourth has no time left.
	want := []string{
		"1.0 start-pause n1", "1.2 stop-pause n1", "6.0 start-pause n2", "6.2 stop-pause n2", "6.5 start-pause n3", "6.7 stop-pause n3",
		"8.0 start-crash n5", "8.2 stop-crash n5",
	}
	lastTurn := record.History[record.Turns[len(record.Turns)-1].Index].Time
	if got := strikes(record); !slices.Equal(got, want) || lastTurn < 8900*time.Millisecond || record.Verdict != checkers.Valid {
		t.Errorf("%s, with load until %v, and\n%s", summary(record.Run), lastTurn, strings.Join(got, "\n"))
	}
	if stats := record.Stats; stats.Planned != 5 || stats.Faults != 4 || *stats.ServingShare != 1 {
		t.Errorf("got %+v, %+v", stats, stats.Effects)
	}
	impatient := runText(t, strings.ReplaceAll(test, "wait: 20s, optional", "wait: 1s, optional"), outBetween(time.Second, 5*time.Second), Options{})
	if got := strikes(impatient); got[2] != "3.0 start-pause n2" || *impatient.Stats.ServingShare != 0.6 {
		t.Errorf("%v struck a serving system:\n%s", *impatient.Stats.ServingShare, strings.Join(got, "\n"))
	}
}

func TestABriefFaultEndsOnceTheSystemHasFailedOver(t *testing.T) {
	const test = "workload: register\nseed: 1\nrate: 500\nduration: 9s\nschedule: [{kind: partition, at: 1s, for: 7s, nodes: [n1], brief: true}]"
	for outageEnd, want := range map[time.Duration]string{3 * time.Second: "4.0 stop-partition n1", 0: "8.0 stop-partition n1"} {
		if got := strikes(runText(t, test, outBetween(time.Second, outageEnd), Options{})); got[1] != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEventsSetFaultsOff(t *testing.T) {
	talks := func(env nodes.Env, call nodes.Call) {
		if agrees(env, call); env.ID() == "n2" && env.Now() > 3*time.Second {
			env.Logf("taking snapshot %d", 7)
		}
		env.Event("leader", history.Text(map[bool]string{false: "n1", true: "n3"}[env.Now() > 4*time.Second]))
	}
	record := runText(t, `
workload: register
seed: 1
rate: 1000
duration: 5s
schedule:
  - {kind: pause, for: 100ms, after: leader-change}
  - {kind: pause, for: 100ms, log: 'snapshot \d'}
  - {kind: crash, for: 100ms, after: restart, later: 300ms}
  - {kind: crash, at: 1s, for: 500ms, nodes: [n4]}
`, scripted(talks, checkers.Valid), Options{})
	want := []string{
		"1.0 start-crash n4", "1.5 stop-crash n4", "1.8 start-crash n4 300ms after n4 restarted", "1.9 stop-crash n4",
		`3.0 start-pause n2 when n2 logged "taking snapshot 7"`, "3.1 stop-pause n2", "4.0 start-pause n3 when n3 became the leader", "4.1 stop-pause n3",
	}
	if got := strikes(record); !slices.Equal(got, want) || record.Verdict != checkers.Valid {
		t.Errorf("%s:\n%s", summary(record.Run), strings.Join(got, "\n"))
	}
}

func TestACrashCanFollowAnAcknowledgement(t *testing.T) {
	record := runText(t, "workload: set\nseed: 1\nsettle: 1ms\nschedule: [{kind: crash, at: 1s, for: 1s, nodes: [n2], aim: after-ack}]", scripted(agrees, checkers.Valid), Options{})
	at := slices.IndexFunc(record.History, func(op history.Op) bool { return op.F == "crash" })
	ack, crash := record.History[at-1], record.History[at]
	if ack.Type != history.OK || ack.F != "add" || ack.Node != "n2" || ack.Time != crash.Time || !strings.HasSuffix(strikes(record)[0], "just after n2 acknowledged the add") {
		t.Errorf("%+v came before %v", ack, strikes(record))
	}
}

func TestOptionalCrashesNeverAddUp(t *testing.T) {
	got := strikes(runText(t, `
workload: register
schedule:
  - {kind: crash, at: 1s, for: 950ms, nodes: [n1]}
  - {kind: crash, at: 1500ms, for: 1s, nodes: [n2], optional: true}
`, scripted(agrees, checkers.Valid), Options{}))
	if !slices.Equal(got, []string{"1.0 start-crash n1", "1.9 stop-crash n1", "2.0 start-crash n2", "3.0 stop-crash n2"}) {
		t.Errorf("got %q", got)
	}
}

func TestWhatWasAskedForAndNeverStruckMakesARunUnknown(t *testing.T) {
	for test, want := range map[string]string{
		"faults: [partition]\nparams: {partition-shapes: 'leader,one'}":                   "partition of the shape leader, which never struck (no leader was found",
		"faults: [partition]\nnodes: 3\nparams: {partition-shapes: 'ring,one'}":           "partition of the shape ring, which never struck (it does not fit 3 nodes)",
		"faults: [pause]\nparams: {pause-shapes: 'all,one,majority', fault-interval: 1h}": "lengthen the run",
		"schedule: [{kind: pause, for: 1s}, {kind: pause, at: 2s, shape: leader}]":        "pause of the shape leader, which never struck",
		"schedule: [{kind: pause, for: 1s}, {kind: pause, log: never}]":                   `after log, which never struck (no log line matched "never")`,
		"faults: [pause]\nparams: {triggers: restart}":                                    "a fault after restart, which never struck (no node restarted)",
	} {
		if run := runText(t, "workload: register\nseed: 1\n"+test, scripted(agrees, checkers.Valid), Options{}).Run; run.Verdict != checkers.Unknown || !strings.Contains(run.Reason, want) {
			t.Errorf("%q is %s", test, summary(run))
		}
	}
}

func TestLinkFaultsCountTheirTraffic(t *testing.T) {
	const test = "seed: 1\nnodes: 3\nschedule:\n- {kind: partition, at: 1s, for: 1s, nodes: [n1]}\n- {kind: loss, at: 3s, for: 1s, shape: pair, nodes: [n2, n3], chance: 0.5}\n"
	sent := 0
	oneToTwo := func(env nodes.Env, call nodes.Call) {
		if agrees(env, call); env.ID() == "n1" {
			if env.Send("n2", ping{}); env.Now() >= time.Second && env.Now() < 2*time.Second {
				sent++
			}
		}
	}
	run := runText(t, test+"workload: register", scripted(oneToTwo, checkers.Valid), Options{}).Run
	if e := run.Stats.Effects; sent == 0 || e.Traffic[0] != sent || e.Traffic[1] != 0 || e.Met != 1 || !slices.Equal(run.Warnings, []string{"loss met no traffic between nodes, so it tested nothing"}) {
		t.Errorf("%d were sent; got %+v and %q", sent, e, run.Warnings)
	}
	if run = runText(t, test+"workload: register", scripted(agrees, checkers.Valid), Options{}).Run; run.Verdict != checkers.Valid || !strings.HasPrefix(run.Warnings[0], "no fault met any traffic") {
		t.Errorf("got %s with %q", summary(run), run.Warnings)
	}
}

type ping struct{}

func (ping) Type() string { return "ping" }

func TestBurstsKeepTheMeanRate(t *testing.T) {
	turns := func(params string) (record Record) {
		return runText(t, "workload: echo\nseed: 1\nclients: 50\nparams: "+params, scripted(agrees, checkers.Valid), Options{})
	}
	steady, bursty := turns("{}"), turns("{burst: 10}")
	early := slices.ContainsFunc(bursty.Turns, func(turn loop.TurnLine) bool {
		return bursty.History[turn.Index].Time%(500*time.Millisecond) < 450*time.Millisecond
	})
	if len(steady.Turns) != len(bursty.Turns) || early {
		t.Errorf("%d turns became %d; some outside the bursts: %v", len(steady.Turns), len(bursty.Turns), early)
	}
}

func TestAShapeThatDoesNotFitIsOwedUnlessItIsOnlyAllowed(t *testing.T) {
	const test = "seed: 1\nworkload: register\nnodes: 3\nfaults: [partition]\nparams: {partition-shapes: 'one,ring'"
	for rest, want := range map[string]checkers.Verdict{"}": checkers.Unknown, ", every-shape: false}": checkers.Valid} {
		if run := runText(t, test+rest, scripted(agrees, checkers.Valid), Options{}).Run; run.Verdict != want {
			t.Errorf("%s is %s", rest, summary(run))
		}
	}
}

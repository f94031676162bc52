package atom_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/atom"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

func ms(n int) text.Duration { return text.Duration(time.Duration(n) * time.Millisecond) }

func breaks(run outcome.Run, property string) bool {
	return slices.ContainsFunc(run.Violations, func(v checkers.Violation) bool { return v.Property == property })
}

func TestEveryBugBreaksItsPropertyWithinTheAssumptions(t *testing.T) {
	for bug, property := range map[string]string{
		atom.NoConsensus:         "receive-gap-freedom",
		atom.EarlyDelivery:       "receive-gap-freedom",
		atom.IgnoresSkew:         "accurate-suspicion",
		atom.HastyLeave:          "multicast-liveness",
		atom.NeverAbstains:       "receive-liveness",
		atom.JoinsStall:          "latency",
		atom.PublishedBuffer:     "no-duplication",
		atom.PublishedLateInit:   "receive-gap-freedom",
		atom.PublishedEarlyLeave: "multicast-liveness",
		atom.PublishedLastLeaver: "multicast-liveness",
	} {
		var run outcome.Run
		for seed := uint64(1); seed <= 100 && !breaks(run, property); seed++ {
			run, _ = simtest.Run(t, spec.Test{System: "atom", Bug: bug, Seed: &seed})
		}
		if !breaks(run, property) || run.Broken() != nil {
			t.Errorf("%s did not break %s alone: %v, %v", bug, property, run.Violations, run.Broken())
		}
	}
}

func TestOtherSizesAndTimesAreValid(t *testing.T) {
	for _, test := range []spec.Test{
		{Nodes: 2}, {Nodes: 3}, {Nodes: 4, Faults: spec.Faults{nemesis.Crash, nemesis.Delay}},
		{Nodes: 1, Faults: spec.Faults{nemesis.Churn}},
		{Params: map[string]string{"delta": "5ms", "theta": "100ms", "gamma": "1ms"}},
		{Params: map[string]string{"delta": "19ms", "theta": "20ms", "gamma": "150ms"}},
	} {
		test.System, test.Rate = "atom", 40
		for _, run := range simtest.Seeds(t, test, 1, 10) {
			if run.Verdict != checkers.Valid || run.Broken() != nil {
				t.Errorf("%d nodes, %v, seed %d: %+v", test.Nodes, test.Params, run.Seed, run.Result)
			}
		}
	}
}

func TestFaultsBeyondTheBoundsFailAndAreNamed(t *testing.T) {
	for assumption, test := range map[string]spec.Test{
		"delay": {Faults: spec.Faults{nemesis.Partition}},
		"skew":  {Faults: spec.Faults{nemesis.Skew}, Params: map[string]string{"skew": "400ms"}},
	} {
		test.System = "atom"
		for _, run := range simtest.Seeds(t, test, 1, 5) {
			if run.Verdict != checkers.Invalid || !strings.Contains(run.Reason, "assumption broken: "+assumption) {
				t.Errorf("%s, seed %d: %s, %s", assumption, run.Seed, run.Verdict, run.Reason)
			}
		}
	}
}

func TestASlotNoLongerThanTheDelayIsFlagged(t *testing.T) {
	run, _ := simtest.Run(t, spec.Test{System: "atom", Faults: spec.Faults{}, Params: map[string]string{"theta": "40ms"}})
	if !slices.Equal(run.Broken(), []string{"theta > delta"}) {
		t.Errorf("broken: %v", run.Broken())
	}
}

func TestAFalselySuspectedNodeStopsAndSaysSo(t *testing.T) {
	slowLinks := nemesis.Schedule{{Kind: nemesis.Partition, Shape: nemesis.OneWay, Nodes: []string{"n2"}, At: ms(500), For: ms(1000)}}
	run, ops := simtest.Run(t, spec.Test{System: "atom", Duration: ms(2000), Schedule: slowLinks})
	stop := slices.IndexFunc(ops, func(op history.Op) bool { return op.F == events.Crash })
	if stop < 0 || ops[stop].Node != "n2" || !strings.Contains(ops[stop].Value.String(), "falsely suspected by") {
		t.Fatalf("n2 did not stop as a suspect: %+v", run.Result)
	}
	if slices.ContainsFunc(ops[stop+1:], func(op history.Op) bool { return op.F == events.Crash || op.Process.Name == "n2" }) {
		t.Error("n2 went on, or another node stopped")
	}
	if run.Property() != "accurate-suspicion" || len(run.Violations) != 1 || !slices.Contains(run.Broken(), "delay") {
		t.Errorf("the others should have gone on in one order: %+v", run.Result)
	}
}

// The founder is the only member of the slots before the newcomer's first, and crashes
// before it can deliver the last of them. The paper's specification does not excuse that.
func TestACrashOfAllOfASlotsMembersIsNamed(t *testing.T) {
	schedule := nemesis.Schedule{
		{Kind: nemesis.Churn, At: ms(510), Join: "n2"},
		{Kind: nemesis.Crash, At: ms(810), Nodes: []string{"n1"}, Forever: true},
	}
	run, _ := simtest.Run(t, spec.Test{System: "atom", Nodes: 1, Rate: 400, Duration: ms(1000), Schedule: schedule})
	if run.Property() != "multicast-gap-freedom" || !slices.Equal(run.Broken(), []string{"continuity"}) {
		t.Errorf("%+v", run.Result)
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	weigh := func(d text.Duration) int {
		test := spec.Test{System: "atom", Rate: 20, Duration: d, Params: map[string]string{"churn-rate": "0.5"}}
		test.Faults = spec.Faults{nemesis.Churn, nemesis.Crash, nemesis.Delay, nemesis.Skew}
		return simtest.Footprint(t, test, 100*time.Millisecond)
	}
	if short, long := weigh(ms(20_000)), weigh(ms(200_000)); long > 2*short {
		t.Errorf("a node held %d bytes in 20 s, and %d in 200 s", short, long)
	}
}

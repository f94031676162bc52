package cristian_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
)

const system = "cristian"

func TestTheGoalsHoldWithinTheAssumptions(t *testing.T) {
	for name, test := range map[string]spec.Test{
		"two nodes":       {Nodes: 2},
		"three nodes":     {Nodes: 3},
		"a flurry":        {Params: map[string]string{"fault-interval": "100ms"}},
		"churn":           {Faults: spec.Faults{nemesis.Churn, nemesis.Crash, nemesis.Delay, nemesis.Skew}},
		"no uncertainty":  {Params: map[string]string{"d_u": "0s"}},
		"a quick pulse":   {Params: map[string]string{"d_h": "50ms", "d_r": "61ms"}},
		"mostly the skew": {Params: map[string]string{"epsilon": "95ms"}},
	} {
		test.System = system
		for _, run := range simtest.Seeds(t, test, 1, 15) {
			if run.Verdict != checkers.Valid || len(run.Broken()) > 0 {
				t.Errorf("%s, seed %d: %+v", name, run.Seed, run.Result)
			}
		}
	}
}

func TestAPausedNodeRemovesItselfAndComesBack(t *testing.T) {
	run, ops := simtest.Run(t, spec.Test{System: system, Schedule: nemesis.Schedule{
		{Kind: nemesis.Pause, At: 1e9, For: 2e9, Nodes: []string{"n3"}},
	}})
	var story []string
	for _, op := range ops {
		if op.Process.Name == "n3" {
			story = append(story, op.F)
			if op.F == "crash" && !strings.Contains(string(op.Value), "missed a heartbeat deadline") {
				t.Errorf("n3 went down with %s", op.Value)
			}
		}
	}
	if want := []string{"start", "view", "crash", "start", "view"}; run.Verdict != checkers.Valid || !slices.Equal(story, want) {
		t.Errorf("n3 reported %v, want %v; the result is %+v", story, want, run.Result)
	}
}

func TestViolationsBeyondTheBoundsNameTheAssumption(t *testing.T) {
	for assumption, params := range map[string]map[string]string{
		"loss": {"partition-shapes": "halves"}, "delay": {"delay": "300ms"}, "skew": {"skew": "400ms"}, "d_r > d_h + d_u": {"d_r": "50ms"},
	} {
		violated := 0
		for _, run := range simtest.Seeds(t, spec.Test{System: system, Params: params}, 1, 15) {
			if run.Verdict != checkers.Invalid {
				continue
			}
			if violated++; !strings.Contains(run.Reason, assumption) {
				t.Errorf("%v, seed %d: %s", params, run.Seed, run.Reason)
			}
		}
		if violated == 0 {
			t.Errorf("%v broke nothing", params)
		}
	}
}

func TestASkewThatLeavesMessagesNoTimeIsRefused(t *testing.T) {
	_, err := resolve.Resolve(spec.Test{System: system, Params: map[string]string{"epsilon": "100ms"}})
	if err == nil || !strings.Contains(err.Error(), "twice epsilon") {
		t.Errorf("got the error %v", err)
	}
}

// BenchmarkDelays reports the longest delays of 1,000 seeds in real time, which is
// the time of every local clock only while no clock is skewed.
func BenchmarkDelays(b *testing.B) {
	for _, c := range []struct{ name, skew string }{{"exact-clocks", "0s"}, {"skewed-clocks", "40ms"}} {
		b.Run(c.name, func(b *testing.B) {
			longest := map[string]float64{}
			for b.Loop() {
				for _, run := range simtest.Seeds(b, spec.Test{System: system, Params: map[string]string{"skew": c.skew}}, 1, 1000) {
					for _, figure := range []string{"longest-join-ms", "longest-detection-ms"} {
						var delay float64
						if err := run.Figures[figure].Decode(&delay); err != nil || run.Verdict != checkers.Valid {
							b.Fatalf("seed %d: %+v, %v", run.Seed, run.Result, err)
						}
						longest[figure] = max(longest[figure], delay)
					}
				}
			}
			for figure, delay := range longest {
				b.ReportMetric(delay, figure)
			}
		})
	}
}

package cup_test

import (
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/cup"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

func TestBugsBreakTheirProperties(t *testing.T) {
	for bug, property := range map[string]string{
		cup.OneRound:       "uniform-agreement",
		cup.FailureAsLeave: "uniform-agreement",
		cup.SilentDecision: "termination",
		cup.TakesMaximum:   "no-greater-than-own",
		cup.FixedRounds:    "early-decision",
	} {
		var run outcome.Run
		for seed := uint64(1); seed <= 100 && run.Verdict != checkers.Invalid; seed++ {
			run, _ = simtest.Run(t, spec.Test{System: "cup", Bug: bug, Seed: &seed})
		}
		if run.Property() != property || run.Broken() != nil {
			t.Errorf("%s broke %q and the assumptions %v, want %s alone", bug, run.Property(), run.Broken(), property)
		}
	}
}

func TestTheWorkloadKeepsTheEnvironmentAssumptionsAtItsExtremes(t *testing.T) {
	for _, test := range []spec.Test{
		{Nodes: 1}, {Nodes: 2}, {Nodes: 3, Faults: spec.Faults{nemesis.Crash}},
		{Params: map[string]string{"spread": "0s", "abstain": "0"}},
		{Params: map[string]string{"spread": "700ms", "abstain": "0.7"}},
		{Params: map[string]string{"churn-rate": "5", "churn-victims": "oldest"}},
	} {
		test.System, test.Duration = "cup", text.Duration(2*time.Second)
		for _, run := range simtest.Seeds(t, test, 1, 8) {
			if run.Verdict != checkers.Valid || run.Broken() != nil {
				t.Errorf("%d nodes, %v, seed %d: %+v", test.Nodes, test.Params, run.Seed, run.Result)
			}
		}
	}
}

func TestDefaultRunsMeetWhatMakesCUPHard(t *testing.T) {
	met := map[string]bool{}
	for seed := range uint64(10) {
		_, ops := simtest.Run(t, spec.Test{System: "cup", Seed: &seed})
		proposers, open := map[history.Value][]string{}, map[string]int{}
		for _, op := range ops {
			var value struct {
				World []string
				Round int
			}
			_ = op.Value.Decode(&value) // lines with other values leave it empty
			switch {
			case op.F == "propose" && op.Type == history.Invoke:
				if slices.ContainsFunc(proposers[op.Key], func(node string) bool { return !slices.Contains(value.World, node) }) {
					met["a world without an earlier proposer"] = true
				}
				proposers[op.Key] = append(proposers[op.Key], op.Node)
				open[op.Node]++
			case op.F == "propose":
				open[op.Node]--
			case (op.F == "crash" || op.F == "leave") && open[op.Node] > 0:
				met["a "+op.F+" in mid-instance"] = true
			case op.F == "abstain":
				met["an abstention"] = true
			case value.Round > 3:
				met["a fourth round"] = true
			}
		}
	}
	if len(met) != 5 {
		t.Errorf("ten runs met only %v", met)
	}
}

func TestAPartitionFoolsTheFailureDetector(t *testing.T) {
	run, _ := simtest.Run(t, spec.Test{System: "cup", Faults: spec.Faults{nemesis.Partition}})
	if run.Verdict != checkers.Invalid || !slices.Equal(run.Broken(), []string{"delay"}) {
		t.Errorf("%+v", run.Result)
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	weigh := func(d time.Duration) int {
		test := spec.Test{System: "cup", Duration: text.Duration(d), Params: map[string]string{"churn-rate": "0.3"}}
		test.Faults = spec.Faults{nemesis.Churn, nemesis.Crash, nemesis.Delay}
		return simtest.Footprint(t, test, time.Second)
	}
	if short, long := weigh(10*time.Second), weigh(100*time.Second); long > 2*short {
		t.Errorf("a node held %d bytes in 10 s, and %d in 100 s", short, long)
	}
}

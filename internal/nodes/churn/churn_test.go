package churn_test

import (
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/churn"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

func forBoth(t *testing.T, test func(*testing.T, spec.Test)) {
	for _, system := range []string{churn.Register.Name, churn.Set.Name} {
		t.Run(system, func(t *testing.T) { test(t, spec.Test{System: system, Duration: text.Duration(5 * time.Second)}) })
	}
}

// With δ = 100 ms the bound is 3.333….
func TestTheorem1HoldsJustBelowTheBound(t *testing.T) {
	forBoth(t, func(t *testing.T, test spec.Test) {
		for _, victims := range []string{"random", "oldest", "active"} {
			for _, process := range []string{"constant", "poisson"} {
				test.Params = map[string]string{"churn-rate": "3.333", "churn-victims": victims, "churn-process": process}
				for _, run := range simtest.Seeds(t, test, 1, 10) {
					if len(run.Violations) > 0 || len(run.Broken()) > 0 {
						t.Fatalf("%v, seed %d: %+v", test.Params, run.Seed, run.Result)
					}
				}
			}
		}
	})
}

// Lemma 1 leaves n(1 − 3δc) survivors, which at c = 0.9/(3δ) is half of one node in five.
func TestAMeanRateUnderTheBoundIsNotEnoughForWholeNodes(t *testing.T) {
	forBoth(t, func(t *testing.T, test spec.Test) {
		const gap, half = text.Duration(time.Second / 15), text.Duration(50 * time.Millisecond)
		test.Schedule = nemesis.Schedule{{Kind: nemesis.Delay, Shape: nemesis.All, Delay: half, Jitter: half}}
		for at := gap; at < test.Duration; at += gap {
			test.Schedule = append(test.Schedule, nemesis.Fault{
				Kind: nemesis.Churn, At: at, Shape: nemesis.Oldest, Depart: nemesis.Leaves, Join: nemesis.NodeName(5 + int(at/gap)),
			})
		}
		runs := simtest.Seeds(t, test, 1, 20)
		violated := slices.DeleteFunc(runs, func(run outcome.Run) bool { return run.Verdict != checkers.Invalid })
		if len(violated) == 0 || !slices.Contains(violated[0].Broken(), "churn-rate") {
			t.Errorf("want violations that name the churn, got %+v", violated)
		}
		t.Logf("%d of 20 seeds are invalid", len(violated))
	})
}

func TestViolationsBeyondTheBoundsNameTheAssumption(t *testing.T) {
	forBoth(t, func(t *testing.T, base spec.Test) {
		for assumption, params := range map[string]map[string]string{
			"churn-rate": {"churn-rate": "5"}, "delay": {"delay": "300ms"}, "loss": {"loss": "0.5"}, "survivors": {"crash-shapes": "all", "churn-rate": "0"},
		} {
			test, violated := base, 0
			test.Params = params
			for _, run := range simtest.Seeds(t, test, 1, 10) {
				if run.Verdict != checkers.Invalid {
					continue
				}
				if violated++; !slices.Contains(run.Broken(), assumption) {
					t.Errorf("%v, seed %d: %s", params, run.Seed, run.Reason)
				}
			}
			if violated == 0 {
				t.Errorf("%v broke nothing", params)
			}
		}
	})
}

func TestARestartedNodeJoinsAgain(t *testing.T) {
	forBoth(t, func(t *testing.T, test spec.Test) {
		test.Faults, test.Params = spec.Faults{nemesis.Crash, nemesis.Delay}, map[string]string{"crash-shapes": "one"}
		for _, run := range simtest.Seeds(t, test, 1, 20) {
			if run.Verdict != checkers.Valid && len(run.Broken()) == 0 {
				t.Fatalf("seed %d: %+v", run.Seed, run.Result)
			}
		}
	})
}

func TestTheSetsReadsStayShortAndItsValuesReturn(t *testing.T) {
	_, ops := simtest.Run(t, spec.Test{System: churn.Set.Name, Duration: text.Duration(2 * time.Minute)})
	longest, adds, most := 0, map[history.Value]int{}, 0
	for _, op := range ops {
		if elements, _ := op.Value.List(); op.F == "read" {
			longest = max(longest, len(elements))
		} else if op.F == "add" && op.Type == history.OK {
			adds[op.Value]++
			most = max(most, adds[op.Value])
		}
	}
	if longest > len(adds)/8 || most < 3 {
		t.Errorf("of %d values, a read held %d, and none was added over %d times", len(adds), longest, most)
	}
}

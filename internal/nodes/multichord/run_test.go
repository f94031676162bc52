package multichord_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/multichord"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

func figure(t testing.TB, run outcome.Run, name string) (value float64) {
	t.Helper()
	if err := run.Figures[name].Decode(&value); err != nil || run.Figures[name] == "" {
		t.Fatalf("seed %d has no figure %s: %v", run.Seed, name, run.Figures)
	}
	return value
}

// small is a ring that is quick to run, in which a node still knows only some of the others.
func small(extra map[string]string) spec.Test {
	test := spec.Test{System: "multichord", Nodes: 40, Params: map[string]string{"c": "3", "b": "7", "report-stages": "true"}}
	maps.Copy(test.Params, extra)
	return test
}

func TestDefaultRunsReachEveryBoundAndBreakNone(t *testing.T) {
	for _, run := range simtest.Seeds(t, spec.Test{System: "multichord"}, 1, 2) {
		if run.Verdict != checkers.Valid || run.Broken() != nil || run.Warnings != nil || figure(t, run, "lone-lookups") == 0 {
			t.Errorf("seed %d: %+v", run.Seed, run.Result)
		}
		for _, a := range run.Assumptions {
			if slices.Contains([]string{"delay", "joinbd", "failbd"}, a.Name) && a.Observed < 0.7*a.Bound {
				t.Errorf("seed %d stays far from a bound: %+v", run.Seed, a)
			}
		}
	}
}

func TestLookupsCrossALargeRingInAFewStages(t *testing.T) {
	test := small(map[string]string{"c": "2", "b": "5", "targets": "uniform"})
	test.Nodes, test.Faults, test.Duration = 200, spec.Faults{nemesis.Delay}, text.Duration(30*time.Second)
	run, _ := simtest.Run(t, test)
	if run.Verdict != checkers.Valid || run.Stats.Availability != 1 || slices.Contains(run.Broken(), "joinbd") {
		t.Fatalf("%+v", run.Result)
	}
	// Chord would take half of log2(200) on average.
	if mean, most := figure(t, run, "mean-stages"), figure(t, run, "most-stages"); mean <= 1 || mean >= 3.8 || most < 3 {
		t.Errorf("lookups took %v stages on average and %v at most", mean, most)
	}
}

func TestRingsSmallerThanAnAnswer(t *testing.T) {
	for size := 1; size <= 5; size++ {
		test := small(map[string]string{"bits": "4"})
		test.Nodes = size
		for _, run := range simtest.Seeds(t, test, 1, 5) {
			if run.Verdict == checkers.Invalid || size > 2 && run.Verdict != checkers.Valid {
				t.Errorf("%d nodes, seed %d: %+v", size, run.Seed, run.Result)
			}
		}
	}
}

func TestEachBugBreaksItsProperty(t *testing.T) {
	for bug, property := range map[string]string{
		multichord.RenewsHearsay:        "lookup-correctness",
		multichord.InclusivePredecessor: "lookup-correctness",
		multichord.EarlyAck:             "lookup-correctness",
		multichord.TruncateMax:          "lookup-correctness",
		multichord.InfiniteRefresh:      "lookup-correctness",
		multichord.DeafJoiner:           "lookup-correctness",
		multichord.ReusedRequestIDs:     "lookup-latency",
		multichord.LostLocalLookup:      "lookup-latency",
	} {
		test, got := small(nil), ""
		test.Bug = bug
		for seed := uint64(1); seed <= 8 && got == ""; seed++ {
			got = simtest.Seeds(t, test, seed, seed)[0].Property()
		}
		if got != property {
			t.Errorf("bug %q broke %q, want %q", bug, got, property)
		}
	}
}

func TestTheSameRingsPassWithoutABug(t *testing.T) {
	for _, joinWait := range []string{"11s", "60s"} {
		for _, run := range simtest.Seeds(t, small(map[string]string{"join-wait": joinWait}), 1, 2) {
			if run.Verdict != checkers.Valid {
				t.Errorf("join-wait %s, seed %d: %+v", joinWait, run.Seed, run.Result)
			}
		}
	}
}

func TestGoingBeyondTheAssumptionsFailsAndNamesThem(t *testing.T) {
	for broken, change := range map[string]func(*spec.Test){
		"loss": func(test *spec.Test) {
			test.Faults, test.Params["partition-shapes"], test.Params["fault-interval"] = spec.Faults{nemesis.Partition}, "halves", "150s"
		},
		"skew":              func(test *spec.Test) { test.Faults, test.Params["skew"] = spec.Faults{nemesis.Skew}, "5m" },
		"T_e > 5(T_g + 2d)": func(test *spec.Test) { test.Params["expiry"] = "9s" },
	} {
		test := small(nil)
		change(&test)
		if run, _ := simtest.Run(t, test); run.Verdict != checkers.Invalid || !slices.Contains(run.Broken(), broken) {
			t.Errorf("got %s with %v broken, want invalid with %s", run.Verdict, run.Broken(), broken)
		}
	}
}

func TestMemoryStaysFlatUnderChurn(t *testing.T) {
	footprint := func(bug string, d time.Duration) int {
		test := section4(30, 3, 7, 0.05)
		test.Bug, test.Duration = bug, text.Duration(d)
		return simtest.Footprint(t, test, time.Minute)
	}
	// A longer run is likelier to be weighed while a joiner has all its requests open.
	short := footprint("", 10*time.Minute)
	if long := footprint("", 100*time.Minute); long > 2*short {
		t.Errorf("a node held %d bytes in the short run and %d in the long one", short, long)
	}
	if leaking := footprint(multichord.TruncateMax, 100*time.Minute); leaking <= 2*short {
		t.Errorf("fingers that never expire went unnoticed: %d bytes against %d", leaking, short)
	}
}

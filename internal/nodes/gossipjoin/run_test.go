package gossipjoin_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/gossipjoin"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

const system = "gossip-join"

func TestEveryFoundingAndHintCountConverges(t *testing.T) {
	struck := map[string]bool{}
	for _, founding := range []string{"star", "chain", "tree", "path"} {
		for _, hints := range []string{"1", "4"} {
			test := spec.Test{System: system, Params: map[string]string{"founding": founding, "hints": hints}}
			for _, run := range simtest.Seeds(t, test, 1, 10) {
				// An early crash can cut a path in two.
				if cut := founding == "path" && slices.Equal(run.Broken(), []string{"connected"}); run.Verdict != checkers.Valid || run.Broken() != nil && !cut {
					t.Errorf("%v, seed %d: %+v", test.Params, run.Seed, run.Result)
				}
				for kind := range run.Stats.ByKind {
					struck[kind] = true
				}
			}
		}
	}
	for _, kind := range []string{"loss", "duplicate", "reorder", "delay", "partition", "crash", "churn"} {
		if !struck[kind] {
			t.Errorf("no run had the fault %s", kind)
		}
	}
}

func TestEachBugBreaksItsProperty(t *testing.T) {
	for bug, property := range map[string]string{
		gossipjoin.AsksOnce:      "join-liveness",
		gossipjoin.OnePeer:       "convergence",
		gossipjoin.ReplacesWorld: "world-only-grows",
		gossipjoin.TrustsHints:   "world-holds-only-joiners",
		gossipjoin.MergesOnce:    "convergence",
	} {
		runs := simtest.Seeds(t, spec.Test{System: system, Bug: bug}, 1, 20)
		if !slices.ContainsFunc(runs, func(run outcome.Run) bool { return run.Property() == property && run.Broken() == nil }) {
			t.Errorf("%s never broke %s", bug, property)
		}
	}
}

func TestLinksSlowerThanTheBoundFailAndAreNamed(t *testing.T) {
	test := alongPath(15, 40*time.Millisecond)
	test.Params["latency"] = "400ms"
	if run, _ := simtest.Run(t, test); run.Property() != "convergence" || !slices.Equal(run.Broken(), []string{"delay"}) {
		t.Errorf("%+v", run.Result)
	}
}

func TestMemoryDoesNotGrowWithTime(t *testing.T) {
	footprint := func(d time.Duration) int {
		return simtest.Footprint(t, spec.Test{System: system, Duration: text.Duration(d), Faults: spec.Faults{nemesis.Loss, nemesis.Duplicate}}, time.Second)
	}
	if short, long := footprint(2*time.Second), footprint(time.Minute); short == 0 || long != short {
		t.Errorf("a node held %d bytes in the short run and %d in the long one", short, long)
	}
}

// alongPath founds a long graph, in which every message takes the whole delay bound.
func alongPath(size int, d time.Duration) spec.Test {
	return spec.Test{
		System: system, Nodes: size, Faults: spec.Faults{}, Duration: text.Duration(time.Millisecond),
		Params: map[string]string{"founding": "path", "d": d.String(), "latency": d.String()},
	}
}

// worstDelay is just over the gossip period, so that each message just misses a beat.
const worstDelay = 101 * time.Millisecond

// spread returns a path's diameter, the rounds that its nodes took to know each other, and the bound.
// A joiner learns its hint's other joiner too, so the diameter is about 4/7 of the size.
func spread(t testing.TB, size int, d time.Duration) (diameter, taken, allowed float64) {
	run, _ := simtest.Run(t, alongPath(size, d))
	for name, value := range map[string]*float64{"calm-diameter": &diameter, "rounds-taken": &taken, "rounds-allowed": &allowed} {
		if err := run.Figures[name].Decode(value); err != nil || run.Verdict != checkers.Valid {
			t.Fatalf("%d nodes: %+v", size, run.Result)
		}
	}
	return diameter, taken, allowed
}

func TestRoundsGrowWithTheLogarithmOfTheDiameter(t *testing.T) {
	for size := 3; size < 32; size = 2*size + 1 {
		diameter, taken, allowed := spread(t, size, worstDelay)
		if diameter < float64(size/2) || taken > allowed || taken < math.Log2(diameter)-1 {
			t.Errorf("%d nodes at diameter %v took %v rounds, and the bound is %v", size, diameter, taken, allowed)
		}
	}
}

// BenchmarkRounds sets the rounds taken beside the bound.
func BenchmarkRounds(b *testing.B) {
	for _, size := range []int{3, 7, 14, 28, 56, 112, 224} {
		for _, d := range []time.Duration{40 * time.Millisecond, worstDelay} {
			b.Run(fmt.Sprintf("nodes=%d/d=%v", size, d), func(b *testing.B) {
				for b.Loop() {
					diameter, taken, allowed := spread(b, size, d)
					b.ReportMetric(diameter, "diameter")
					b.ReportMetric(taken, "rounds")
					b.ReportMetric(allowed, "bound")
				}
			})
		}
	}
}

package gossipjoin_test

import (
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/harness/simtest"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/gossipjoin"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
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

// roundsAt returns the rounds that a graph of that diameter took to become complete.
func roundsAt(t testing.TB, diameter int, d time.Duration) (taken float64) {
	// A joiner learns its hint's other joiner too, which nearly halves the path.
	for size := diameter * 8 / 5; size <= 2*diameter+1; {
		run, _ := simtest.Run(t, alongPath(size, d))
		got, _ := run.Figures["calm-diameter"].Int()
		if err := run.Figures["rounds-taken"].Decode(&taken); err != nil || run.Verdict != checkers.Valid {
			t.Fatalf("%d nodes: %+v", size, run.Result)
		}
		if int(got) == diameter {
			return taken
		}
		size += max(1, diameter-int(got))
	}
	t.Fatalf("no path has the diameter %d", diameter)
	return 0
}

func allowed(diameter int) float64 { return float64(1 + bits.Len(uint(diameter-1))) }

func TestRoundsGrowWithTheLogarithmOfTheDiameter(t *testing.T) {
	for diameter := 2; diameter <= 16; diameter *= 2 {
		if taken := roundsAt(t, diameter, worstDelay); taken > allowed(diameter) || taken < allowed(diameter)-2.1 {
			t.Errorf("diameter %d took %v rounds, and the bound is %v", diameter, taken, allowed(diameter))
		}
	}
}

// BenchmarkRounds sets the rounds taken beside the bound.
func BenchmarkRounds(b *testing.B) {
	for diameter := 2; diameter <= 128; diameter *= 2 {
		b.Run(fmt.Sprint("diameter=", diameter), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(roundsAt(b, diameter, 40*time.Millisecond), "rounds-d=40ms")
				b.ReportMetric(roundsAt(b, diameter, worstDelay), "rounds-d=101ms")
				b.ReportMetric(allowed(diameter), "bound")
			}
		})
	}
}

func TestRealProcessesSurviveCrashes(t *testing.T) {
	survives := func(t *testing.T, subject string) {
		run := simtest.Locally(t, subject+" --nodes 4 --duration 3s --faults crash,churn,loss --param churn-rate=0.2 --param gossip=200ms --param d=250ms", "--param d=1s")
		// On a busy machine a newcomer may start only after the load, and then does not join.
		if run.Verdict != checkers.Valid || run.Stats.ByKind["crash"] == 0 || run.Figures["rounds-taken"] == "" && !slices.Contains(run.Broken(), "connected") {
			t.Errorf("%+v, %+v", run.Result, run.Stats)
		}
	}
	t.Setenv("PATH", testenv.Python(t)+string(os.PathListSeparator)+os.Getenv("PATH"))
	example := filepath.Join(testenv.Root(), "examples", "discovery", "node.py")
	var runs sync.WaitGroup
	for name, subject := range map[string]string{"built-in": system, "example": "--workload discovery --bin " + example} {
		runs.Go(func() { t.Run(name, func(t *testing.T) { survives(t, subject) }) })
	}
	runs.Wait()
}

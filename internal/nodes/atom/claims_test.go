package atom_test

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

// These tests measure the paper's claims for CUP and for Atom, and log the tables.
// FAULTLINE_ROUNDS multiplies the seeds.
const seedsPerRow = 3

// Atom's default Δ, Θ and Γ in milliseconds, and the bounds of the paper's section 7.6.
const (
	delta, theta, gamma = 40, 50, 60
	calmLatency         = delta + 2*theta + 2*gamma
	detection           = delta + 3*theta + 2*gamma
	initSpread          = gamma + theta
)

// cascade plans a test's own faults and adds crashes in mid-send. They follow each other
// at a pace that the seed draws, so that on some seeds each falls in the next round.
func cascade(t *testing.T, test spec.Test, crashes int, slowest time.Duration) spec.Test {
	plan, err := resolve.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	test = plan.Pinned()
	rng := rand.New(rand.NewPCG(*test.Seed, 0))
	pace := time.Duration(rng.Int64N(int64(slowest)))
	for i := range crashes {
		at := text.Duration(300*time.Millisecond + time.Duration(i)*pace)
		test.Schedule = append(test.Schedule, nemesis.Fault{Kind: nemesis.Crash, At: at, Draw: rng.Uint32(), Forever: true, MidSend: true})
	}
	slices.SortStableFunc(test.Schedule, func(a, b nemesis.Fault) int { return cmp.Compare(a.At, b.At) })
	return test
}

// worst returns the highest value that a figure takes over the seeds, for each number of crashes.
func worst(t *testing.T, figure string, test spec.Test, crashes int, slowest time.Duration) map[int]float64 {
	highest := map[int]float64{}
	for seed := range uint64(historytest.Scale(seedsPerRow)) {
		test.Seed = new(seed + 1)
		run, _ := simtest.Run(t, cascade(t, test, crashes, slowest))
		var byCrashes map[int]float64
		if err := run.Figures[figure].Decode(&byCrashes); err != nil || len(byCrashes) == 0 || run.Verdict != checkers.Valid || run.Broken() != nil {
			t.Fatalf("seed %d: %v, %+v", run.Seed, err, run.Result)
		}
		for count, value := range byCrashes {
			highest[count] = max(highest[count], value)
		}
	}
	return highest
}

func highestOf(values map[int]float64) float64 {
	return slices.Max(slices.Collect(maps.Values(values)))
}

func TestClaimCUPTakesThreeRoundsWhateverTheNodesAndLeaves(t *testing.T) {
	for _, nodes := range []int{3, 10, 30} {
		test := spec.Test{System: "cup", Nodes: nodes, Duration: ms(600), Faults: spec.Faults{nemesis.Delay, nemesis.Churn}}
		test.Params = map[string]string{"churn-rate": "2"}
		rounds := highestOf(worst(t, "worst-round-by-crashes", test, 0, 1))
		if t.Logf("%2d nodes, with leaves: %v rounds", nodes, rounds); rounds > 3 {
			t.Error("Corollary 5.5 allows 3")
		}
	}
}

func TestClaimCUPRoundsGrowLinearlyWithCrashes(t *testing.T) {
	for _, crashes := range []int{0, 1, 2, 3, 4, 6, 8} {
		test := spec.Test{System: "cup", Nodes: 10, Duration: ms(400 + 120*crashes), Faults: spec.Faults{nemesis.Delay}}
		rounds := highestOf(worst(t, "worst-round-by-crashes", test, crashes, 120*time.Millisecond))
		if t.Logf("%d crashes: %v rounds", crashes, rounds); rounds > float64(3+2*crashes) {
			t.Error("Theorem 5.4 allows two rounds for each crash")
		}
	}
}

func TestClaimAtomLatencyIsConstantUnderJoinsAndLeaves(t *testing.T) {
	for _, rate := range []string{"0", "0.1", "0.5", "1"} {
		test := spec.Test{System: "atom", Nodes: 10, Faults: spec.Faults{nemesis.Delay, nemesis.Skew}}
		if rate != "0" {
			test.Faults, test.Params = append(test.Faults, nemesis.Churn), map[string]string{"churn-rate": rate}
		}
		latency := worst(t, "worst-latency-ms-by-crashes", test, 0, 1)[0]
		t.Logf("%3s of the nodes replaced each second: %.3f ms of %d", rate, latency, calmLatency)
		// Half the bound is what a message takes that meets no skew, so less means that nothing was measured.
		if latency > calmLatency || latency < calmLatency/2 {
			t.Error("that is not what Theorem 7.3 says")
		}
	}
}

func TestClaimAtomLatencyGrowsLinearlyWithCrashes(t *testing.T) {
	for _, crashes := range []int{0, 1, 2, 3, 4, 6, 8} {
		test := spec.Test{System: "atom", Nodes: 10, Duration: ms(1000 + 250*crashes), Faults: spec.Faults{nemesis.Delay, nemesis.Skew}}
		latency := highestOf(worst(t, "worst-latency-ms-by-crashes", test, crashes, 250*time.Millisecond))
		// Lemma 5.8 bounds the time of the rounds that Theorem 5.4 allows.
		bound := calmLatency + min(crashes, 1)*(initSpread+(1+2*crashes)*detection)
		if t.Logf("%d crashes: %.0f ms of %d", crashes, latency, bound); latency > float64(bound) {
			t.Error("that is over the bound")
		}
	}
}

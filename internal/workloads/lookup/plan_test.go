package lookup

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
)

func setupWith(t *testing.T, given map[string]string) workload.Setup {
	t.Helper()
	values, err := params.Resolve(Definition.Params, given)
	if err != nil {
		t.Fatal(err)
	}
	return workload.Setup{Params: values, Nodes: 8}
}

func TestJoinersOfOneWaveShareNoArc(t *testing.T) {
	for seed := range uint64(50) {
		rng, b := rand.New(rand.NewPCG(seed, 1)), 1+int(seed%6)
		var ids []int64
		for _, id := range rng.Perm(1000)[:1+rng.IntN(300)] {
			ids = append(ids, int64(id))
		}
		waves := foundingWaves(ids, b)
		if last := slices.Max(waves); last > 20*b+10 {
			t.Errorf("seed %d: %d nodes need %d waves", seed, len(ids), last)
		}
		for i, from := range ids {
			for j, to := range ids {
				if i == j || waves[i] != waves[j] {
					continue
				}
				inArc := 0
				for k, id := range ids {
					if waves[k] <= waves[i] && uint64(id-from) <= uint64(to-from) {
						inArc++
					}
				}
				if inArc <= b+1 {
					t.Fatalf("seed %d: %d and %d join at once in an arc of %d", seed, from, to, inArc)
				}
			}
		}
	}
}

func TestEachConstraintBreaksJustBeyondItsBound(t *testing.T) {
	for i, given := range []map[string]string{{"join-wait": "10.1s"}, {"expiry": "50.5s"}, {"c": "11"}, {"b": "28"}, nil} {
		setup := setupWith(t, given)
		if got := terms(setup).Constraints; got != nil {
			t.Errorf("a ring that claims no bounds is held to %v", got)
		}
		setup.Params["joinbd"], setup.Params["failbd"] = "1", "1"
		constraints := terms(setup).Constraints
		for j := range 4 {
			constraint := constraints[j]
			if constraint.Held == (i == j) {
				t.Errorf("with %v: %+v", given, constraint)
			}
		}
	}
}

func TestAskingForClockFaultsGoesBeyondTheBound(t *testing.T) {
	profile := terms(setupWith(t, nil)).Profile
	schedule, err := nemesis.Plan(1, nemesis.Planning{Nodes: []string{"n1", "n2", "n3"}, Duration: time.Minute, Kinds: []nemesis.Kind{nemesis.Skew}, Profile: profile})
	if err != nil || !slices.ContainsFunc(schedule, func(f nemesis.Fault) bool { return f.Offset.D() > time.Second }) {
		t.Errorf("got %v, %v", schedule, err)
	}
}

func TestIDsAreUniqueAndTheRetiredAreForgotten(t *testing.T) {
	made, err := newWorkload(setupWith(t, map[string]string{"bits": "4"}))
	if err != nil {
		t.Fatal(err)
	}
	r, rng := made.(*ring), rand.New(rand.NewPCG(1, 1))
	lastUsed := map[int64]time.Duration{}
	for now := time.Hour; now < 9*time.Hour; now += 20 * time.Second {
		id := r.assign(rng, "n", now)
		if now-lastUsed[id] <= r.expiry || len(r.taken) > 7 {
			t.Fatalf("at %v: %d was last used at %v, and %d ids are taken", now, id, lastUsed[id], len(r.taken))
		}
		lastUsed[id], r.retired = now, append(r.retired, retirement{id, now})
	}
	if _, err := newWorkload(setupWith(t, map[string]string{"bits": "3"})); err == nil {
		t.Error("8 nodes were given a ring of 8 ids")
	}
}

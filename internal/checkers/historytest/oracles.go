package historytest

import (
	"hash/maphash"
	"math/rand/v2"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
)

// Step is a sequential specification whose states are values, starting with
// null. It is given calls that succeeded or timed out.
type Step func(state history.Value, c model.Call) (history.Value, bool)

// RegisterStep specifies the compare-and-set register.
func RegisterStep(state history.Value, c model.Call) (history.Value, bool) {
	switch c.Invoke.F {
	case "read":
		return state, c.Outcome != history.OK || c.Complete.Value == state
	case "write":
		return c.Invoke.Value, true
	}
	pair, _ := c.Invoke.Value.List()
	return pair[1], pair[0] == state
}

// Possible returns the calls that may have taken effect.
func Possible(t testing.TB, ops []history.Op) (possible []model.Call) {
	calls, err := model.Calls(ops)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range calls {
		if c.Outcome != history.Fail {
			possible = append(possible, c)
		}
	}
	return possible
}

// Exhaustive tries every order of up to 64 calls, straight from the definition of linearizability.
func Exhaustive(calls []model.Call, step Step) bool {
	type point struct {
		placed uint64
		state  history.Value
	}
	failed := map[point]bool{}
	var from func(point) bool
	from = func(p point) bool {
		if failed[p] {
			return false
		}
		deadline := model.Never
		for i, c := range calls {
			if p.placed&(1<<i) == 0 {
				deadline = min(deadline, c.End)
			}
		}
		for i, c := range calls {
			if p.placed&(1<<i) == 0 && c.Start < deadline && deadline != model.Never {
				if state, legal := step(p.state, c); legal && from(point{p.placed | 1<<i, state}) {
					return true
				}
			}
		}
		failed[p] = true
		return deadline == model.Never
	}
	return from(point{})
}

// Porcupine asks Porcupine. A call that timed out returns at the end of time, and does nothing where it is illegal.
func Porcupine(calls []model.Call, step Step) bool {
	seed := maphash.MakeSeed()
	operations := make([]porcupine.Operation, len(calls))
	for i, c := range calls {
		operations[i] = porcupine.Operation{Input: c, Call: int64(c.Start), Return: int64(c.End)}
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return history.Null },
		Hash: func(state any) uint64 { return maphash.String(seed, string(state.(history.Value))) },
		Step: func(state, input, _ any) (bool, any) {
			c := input.(model.Call)
			if after, legal := step(state.(history.Value), c); legal {
				return true, after
			}
			return c.Outcome != history.OK, state
		},
	}, operations)
}

// Agree compares a checker with both oracles on many small histories with timeouts, failures and lies.
func Agree(t *testing.T, check checkers.Checker, step Step, rounds int, newObject func(*rand.Rand) Object) {
	AgreeWith(t, check, rounds, newObject, func(seed int, calls []model.Call) bool {
		want := Exhaustive(calls, step)
		if seed%4 == 0 && Porcupine(calls, step) != want {
			t.Fatalf("seed %d: exhaustive search says %t, and Porcupine does not", seed, want)
		}
		return want
	})
}

// AgreeWith is Agree with an oracle of the caller's, which says whether the calls that may have taken effect are allowed.
func AgreeWith(t *testing.T, check checkers.Checker, rounds int, newObject func(*rand.Rand) Object, allowed func(seed int, calls []model.Call) bool) {
	verdicts := map[checkers.Verdict]int{}
	for seed := range Scale(rounds) {
		r := rand.New(rand.NewPCG(uint64(seed), 1))
		load := Load{Operations: 2 + r.IntN(40), Clients: 1 + r.IntN(6), Failures: 0.05}
		load.Timeouts, load.Lies = min(0.4, float64(r.IntN(5))/float64(load.Operations)), min(0.4, 2/float64(load.Operations))
		ops := load.Generate(r, newObject(r))
		ops = ops[:len(ops)-r.IntN(3)]
		result, calls := Judge(t, check, ops), Possible(t, ops)
		verdicts[result.Verdict]++
		if want := allowed(seed, calls); (result.Verdict != checkers.Invalid) != want {
			t.Fatalf("seed %d: got %+v, but the oracle says %t, of\n%s", seed, result, want, Format(ops))
		}
	}
	RequireBoth(t, verdicts)
}

// RequireBoth fails a property test that saw too few valid or invalid histories to mean much.
func RequireBoth(t *testing.T, verdicts map[checkers.Verdict]int) {
	t.Log(verdicts)
	if valid, invalid := verdicts[checkers.Valid], verdicts[checkers.Invalid]; valid < invalid/10 || invalid < valid/10 || verdicts[checkers.Unknown] > valid {
		t.Errorf("the verdicts are lopsided: %v", verdicts)
	}
}

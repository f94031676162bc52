package linearizable_test

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/checkers/linearizable"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

// access is a register's operation, with "-" for what it does not read or write.
type access struct{ from, to history.Value }

var register = porcupine.Model{
	Init: func() any { return history.Null },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		if a.to == "-" {
			a.to = state.(history.Value)
		}
		return a.from == "-" || a.from == state, a.to
	},
}

func toAccess(invoke, complete history.Op) (input, output any, err error) {
	switch pair, _ := invoke.Value.List(); {
	case invoke.F == "write":
		return access{"-", invoke.Value}, nil, nil
	case invoke.F == "cas":
		return access{pair[0], pair[1]}, nil, nil
	case invoke.F != "read":
		return nil, nil, errors.New("no such operation")
	case complete.Type != history.OK:
		return access{"-", "-"}, nil, nil
	}
	return access{complete.Value, "-"}, nil, nil
}

func TestNewAgreesWithOracles(t *testing.T) {
	withEqual := register
	withEqual.Equal = func(a, b any) bool { return a == b }
	withHash := withEqual
	withHash.Hash = func(state any) uint64 { return uint64(len(state.(history.Value))) }
	for _, m := range []porcupine.Model{register, withEqual, withHash} {
		historytest.Agree(t, linearizable.New(m, toAccess), historytest.RegisterStep, 500,
			func(r *rand.Rand) historytest.Object { return &historytest.Register{Values: r.IntN(5)} })
	}
}

// The times are few, so that many are equal, and the queues are told apart by the client's number.
func TestCheckAgreesWithPorcupine(t *testing.T) {
	queues, verdicts := queue, map[checkers.Verdict]int{}
	queues.Partition = func(all []porcupine.Operation) [][]porcupine.Operation {
		parts := make([][]porcupine.Operation, 3)
		for _, op := range slices.Backward(all) {
			parts[op.ClientId] = append(parts[op.ClientId], op)
		}
		return parts
	}
	for seed := range historytest.Scale(3000) {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		operations := make([]porcupine.Operation, 1+r.IntN(10))
		for i := range operations {
			call, item := r.Int64N(6), history.Of(r.IntN(2))
			operations[i] = porcupine.Operation{ClientId: r.IntN(2), Input: request{r.IntN(3) > 0, item}, Output: item, Call: call, Return: call + r.Int64N(4)}
		}
		result, err := linearizable.Check(t.Context(), queues, operations)
		if verdicts[result.Verdict]++; err != nil || (result.Verdict == checkers.Valid) != porcupine.CheckOperations(queues, operations) {
			t.Fatalf("seed %d: got %+v, %v for %+v", seed, result, err, operations)
		}
		for _, v := range result.Violations {
			var witness []porcupine.Operation
			for _, i := range v.Witness {
				witness = append(witness, operations[i])
			}
			if porcupine.CheckOperations(queues, witness) {
				t.Fatalf("seed %d: Porcupine accepts the witness %v of %+v", seed, v.Witness, operations)
			}
		}
	}
	historytest.RequireBoth(t, verdicts)
}

func TestAnOperationThatTimedOutNeedNotTakeEffect(t *testing.T) {
	result, err := linearizable.Check(t.Context(), register, []porcupine.Operation{
		{Input: access{"7", "8"}, Return: math.MaxInt64}, {Input: access{history.Null, "-"}, Call: 1, Return: 2},
	})
	if err != nil || result.Verdict != checkers.Valid {
		t.Fatalf("got %+v, %v", result, err)
	}
}

func TestAStepThatWasCutShortProvesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	m := porcupine.Model{Init: register.Init, StepContext: func(_ context.Context, state, _, _ any) (bool, any) {
		cancel()
		return false, state
	}}
	if result, err := linearizable.Check(ctx, m, []porcupine.Operation{{Return: 1}}); err != nil || result.Verdict != checkers.Unknown {
		t.Fatalf("got %+v, %v", result, err)
	}
}

func TestMistakesAreErrors(t *testing.T) {
	noEqual, one := queue, []porcupine.Operation{{Input: request{enqueue: true}, Return: 1}}
	noEqual.Equal = nil
	says := func(want string) func(checkers.Result, error) {
		return func(_ checkers.Result, err error) {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got the error %v, want %q", err, want)
			}
		}
	}
	says("needs Equal")(linearizable.Check(t.Context(), noEqual, one))
	says("needs Init")(linearizable.Check(t.Context(), porcupine.Model{}, one))
	says("before its call")(linearizable.Check(t.Context(), queue, []porcupine.Operation{{Call: 1}}))
	says("line 1: no such operation")(linearizable.New(register, toAccess)(t.Context(), historytest.Parse(t, "0 :invoke :add 1")))
}

// BenchmarkAgainstPorcupine gives both the same model, of which neither knows anything. Each gives up after 5 s.
func BenchmarkAgainstPorcupine(b *testing.B) {
	for _, clients := range []int{5, 10, 20} {
		for _, values := range []int{0, 5} {
			b.Run(fmt.Sprintf("clients=%d/values=%d", clients, values), func(b *testing.B) {
				ops := historytest.Load{Operations: 10_000, Clients: clients}.Generate(rand.New(rand.NewPCG(1, 1)), &historytest.Register{Values: values})
				var operations []porcupine.Operation
				for _, c := range historytest.Possible(b, ops) {
					input, _, _ := toAccess(*c.Invoke, *c.Complete)
					operations = append(operations, porcupine.Operation{Input: input, Call: int64(c.Start), Return: int64(c.End)})
				}
				m, seed := register, maphash.MakeSeed()
				m.Hash = func(state any) uint64 { return maphash.Comparable(seed, state) }
				const limit = 5 * time.Second
				for b.Loop() {
					ctx, cancel := context.WithTimeout(b.Context(), limit)
					result, err := linearizable.Check(ctx, m, operations)
					if cancel(); err != nil || result.Verdict == checkers.Invalid {
						b.Fatalf("got %+v, %v", result, err)
					}
				}
				began := time.Now()
				porcupine.CheckOperationsTimeout(m, operations, limit)
				b.ReportMetric(time.Since(began).Seconds(), "porcupine-s")
			})
		}
	}
}

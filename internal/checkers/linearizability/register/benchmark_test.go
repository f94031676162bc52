package register

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

const benchmarkBudget = 10 * time.Second

func benchmarkHistory(operations, clients, values int, timeouts float64) []history.Op {
	load := historytest.Load{Operations: operations, Clients: clients, Timeouts: timeouts}
	return load.Generate(rand.New(rand.NewPCG(uint64(clients), 3)), &historytest.Register{Values: values})
}

// withStaleRead makes a late read return an earlier result. Where values repeat,
// most such reads have an innocent explanation, so it looks for one that has none.
func withStaleRead(t testing.TB, ops []history.Op) []history.Op {
	ops, check := slices.Clone(ops), historytest.Checker(t, Model)
	var reads []*history.Op
	for i := range ops {
		if ops[i].Type == history.OK && ops[i].F == "read" {
			reads = append(reads, &ops[i])
		}
	}
	for i, tries := len(reads)*95/100, 0; i > 20 && tries < 60; i, tries = i-1, tries+1 {
		fresh := reads[i].Value
		reads[i].Value = reads[i-20].Value
		if result, _ := check(context.Background(), ops); result.Verdict == checkers.Invalid {
			return ops
		}
		reads[i].Value = fresh
	}
	// Only the initial value is stale beyond doubt.
	reads[len(reads)*95/100].Value = history.Null
	return ops
}

// askPorcupine gives Porcupine the model that suits it best: small integers, with a hash.
func askPorcupine(b *testing.B, ops []history.Op) (porcupine.CheckResult, time.Duration) {
	type input struct {
		from, to int
		timedOut bool
	}
	const absent = -2
	var operations []porcupine.Operation
	for _, c := range historytest.Possible(b, ops) {
		in := input{absent, absent, c.Outcome != history.OK}
		switch pair, _ := c.Invoke.Value.List(); {
		case c.Invoke.F == "cas":
			in.from, in.to = smallNatural(pair[0]), smallNatural(pair[1])
		case c.Invoke.F == "write":
			in.to = smallNatural(c.Invoke.Value)
		case in.timedOut:
			continue
		default:
			in.from, in.to = smallNatural(c.Complete.Value), smallNatural(c.Complete.Value)
		}
		operations = append(operations, porcupine.Operation{Input: in, Call: int64(c.Start), Return: int64(c.End)})
	}
	began := time.Now()
	result := porcupine.CheckOperationsTimeout(porcupine.Model{
		Init: func() any { return -1 },
		Hash: func(state any) uint64 { return uint64(state.(int)) },
		Step: func(state, i, _ any) (bool, any) {
			in := i.(input)
			if in.from == absent || in.from == state.(int) {
				return true, in.to
			}
			return in.timedOut, state
		},
	}, operations, benchmarkBudget)
	return result, time.Since(began)
}

func measure(b *testing.B, check checkers.Checker, ops []history.Op, want checkers.Verdict) time.Duration {
	for b.Loop() {
		ctx, cancel := context.WithTimeout(b.Context(), benchmarkBudget)
		result, err := check(ctx, ops)
		if cancel(); err != nil || result.Verdict != want {
			b.Fatalf("got %+v, %v; want %s", result, err, want)
		}
	}
	return b.Elapsed() / time.Duration(b.N)
}

// BenchmarkAgainstPorcupine reports how many times faster the check is. Where Porcupine runs out of time that is a lower bound.
func BenchmarkAgainstPorcupine(b *testing.B) {
	answers := map[checkers.Verdict]porcupine.CheckResult{checkers.Valid: porcupine.Ok, checkers.Invalid: porcupine.Illegal}
	sizes := [][2]int{{5, 10_000}, {5, 100_000}, {10, 10_000}, {10, 100_000}, {20, 1000}, {20, 10_000}, {50, 1000}}
	for _, values := range []int{0, 5} {
		for _, want := range []checkers.Verdict{checkers.Valid, checkers.Invalid} {
			for _, size := range sizes {
				b.Run(fmt.Sprintf("values=%d/%s/clients=%d/ops=%d", values, want, size[0], size[1]), func(b *testing.B) {
					ops := benchmarkHistory(size[1], size[0], values, 0)
					if want == checkers.Invalid {
						ops = withStaleRead(b, ops)
					}
					ours := measure(b, historytest.Checker(b, Model), ops, want)
					answer, theirs := askPorcupine(b, ops)
					if answer != answers[want] && answer != porcupine.Unknown {
						b.Fatalf("Porcupine says %s", answer)
					}
					b.ReportMetric(theirs.Seconds(), "porcupine-s")
					b.ReportMetric(float64(theirs)/float64(ours), "times-faster")
				})
			}
		}
	}
}

// BenchmarkTimeouts checks 100,000 operations on the values 0 to 4, of which 5% time out.
func BenchmarkTimeouts(b *testing.B) {
	for _, clients := range []int{5, 10, 20, 50} {
		b.Run(fmt.Sprintf("clients=%d", clients), func(b *testing.B) {
			measure(b, historytest.Checker(b, Model), benchmarkHistory(100_000, clients, 5, 0.05), checkers.Valid)
		})
	}
}

// BenchmarkSearchAlone is the cost of a violation that the short cuts do not see.
func BenchmarkSearchAlone(b *testing.B) {
	for _, timeouts := range []float64{0, 0.05} {
		for _, clients := range []int{5, 10, 20, 50} {
			b.Run(fmt.Sprintf("timeouts=%v/clients=%d", timeouts, clients), func(b *testing.B) {
				measure(b, searchOnly, withStaleRead(b, benchmarkHistory(5000, clients, 5, timeouts)), checkers.Invalid)
			})
		}
	}
}

// BenchmarkSmall is the cost of judging one short simulated run.
func BenchmarkSmall(b *testing.B) {
	b.ReportAllocs()
	measure(b, historytest.Checker(b, Model), benchmarkHistory(200, 5, 0, 0.05), checkers.Valid)
}

package admissible

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

type call = model.Call

func precedes(a, b call) bool { return a.Outcome == history.OK && a.End < b.Start }

func some(calls []call, holds func(call) bool) bool { return slices.ContainsFunc(calls, holds) }

func every(calls []call, holds func(call) bool) bool {
	return !some(calls, func(c call) bool { return !holds(c) })
}

// named returns the calls of f that may have happened, and if values are given, only of those.
func named(calls []call, f string, values ...history.Value) []call {
	return slices.DeleteFunc(slices.Clone(calls), func(c call) bool {
		return c.Invoke.F != f || c.Outcome == history.Fail || len(values) > 0 && !slices.Contains(values, c.Invoke.Value)
	})
}

func registerAllows(calls []call, r call) bool {
	initial := call{Invoke: &history.Op{F: "write"}, Start: -2, End: -1, Outcome: history.OK}
	writes := append(named(calls, "write"), initial)
	return some(named(writes, "write", r.Complete.Value), func(w call) bool {
		return !precedes(r, w) && !some(writes, func(w2 call) bool { return precedes(w, w2) && precedes(w2, r) })
	})
}

func setAllows(calls []call, r call) bool {
	held, _ := r.Complete.Value.List()
	for n := range int64(mostValues + 1) {
		v := history.Int(n)
		adds, removes := named(calls, "add", v), named(calls, "remove", v)
		present := some(adds, func(a call) bool {
			return precedes(a, r) && every(removes, func(x call) bool { return precedes(x, a) || precedes(r, x) })
		})
		absent := every(adds, func(a call) bool {
			return precedes(r, a) || some(removes, func(x call) bool { return precedes(a, x) && precedes(x, r) })
		})
		if present && !slices.Contains(held, v) || absent && slices.Contains(held, v) {
			return false
		}
	}
	return true
}

const mostValues = 12

// shaky is a register or a set of so many values, whose reads are wrong now and then.
type shaky struct {
	updates []string
	values  int64
	errs    float64
	r       *rand.Rand
	last    history.Value
	held    []history.Value
}

func (s *shaky) Request(r *rand.Rand) (string, history.Value) {
	if r.IntN(3) == 0 {
		return "read", history.Null
	}
	return s.updates[r.IntN(len(s.updates))], history.Int(r.Int64N(s.values))
}

func (s *shaky) Apply(f string, v history.Value) (history.Value, bool) {
	if f != "read" {
		if s.last, s.held = v, without(s.held, v); f == "add" {
			s.held = append(s.held, v)
		}
		return v, true
	}
	last, held := s.last, s.held
	if s.r.Float64() < s.errs {
		last = history.Int(s.r.Int64N(s.values + 1))
		if held = without(held, last); len(held) == len(s.held) {
			held = append(held, last)
		}
	}
	if s.updates[0] == "write" {
		return last, true
	}
	return history.List(held...), true
}

func without(values []history.Value, v history.Value) []history.Value {
	return slices.DeleteFunc(slices.Clone(values), func(other history.Value) bool { return other == v })
}

var models = []struct {
	model.Model
	updates []string
	allows  func([]call, call) bool
}{{Register, []string{"write"}, registerAllows}, {Set, []string{"add", "remove"}, setAllows}}

func TestAgreesWithTheNaiveReading(t *testing.T) {
	for _, m := range models {
		t.Run(m.Name, func(t *testing.T) {
			check, verdicts, rounds := historytest.Checker(t, m.Model), map[checkers.Verdict]int{}, historytest.Scale(5000)
			for seed := range uint64(rounds) {
				r := rand.New(rand.NewPCG(seed, 0))
				load := historytest.Load{Operations: 2 + r.IntN(40), Clients: 1 + r.IntN(4), Timeouts: r.Float64() / 4, Failures: 0.1, Lies: r.Float64() / 20}
				ops := load.Generate(r, &shaky{updates: m.updates, values: 1 + r.Int64N(mostValues), errs: r.Float64() / 3, r: r})
				ops = ops[:len(ops)-r.IntN(4)]
				calls, err := model.Calls(ops)
				if err != nil {
					t.Fatal(err)
				}
				reads := slices.DeleteFunc(named(calls, "read"), func(c call) bool { return c.Outcome != history.OK })
				want := checkers.Invalid
				if len(reads) == 0 {
					want = checkers.Unknown
				} else if every(reads, func(read call) bool { return m.allows(calls, read) }) {
					want = checkers.Valid
				}
				if got := historytest.Judge(t, check, ops); got.Verdict != want {
					t.Fatalf("seed %d: got %+v, want %s, for\n%s", seed, got, want, historytest.Format(ops))
				}
				verdicts[want]++
			}
			if min(verdicts[checkers.Valid], verdicts[checkers.Invalid]) < rounds/5 {
				t.Errorf("the histories are one-sided: %v", verdicts)
			}
		})
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, m := range models {
		for _, operations := range []int{10_000, 100_000, 1_000_000} {
			b.Run(fmt.Sprintf("%s/%d", m.Name, operations), func(b *testing.B) {
				r := rand.New(rand.NewPCG(1, 0))
				ops := historytest.Load{Operations: operations, Clients: 20}.Generate(r, &shaky{updates: m.updates, values: mostValues, r: r})
				check := historytest.Checker(b, m.Model)
				for b.Loop() {
					if result, err := check(context.Background(), ops); err != nil || result.Verdict != checkers.Valid {
						b.Fatal(result, err)
					}
				}
			})
		}
	}
}

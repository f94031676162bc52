package consensus

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/papers/failstop/story"
)

func number(v history.Value) int64 { n, _ := v.Int(); return n }

// naiveViolations reads each property as written, and returns those that are broken.
func naiveViolations(ops []history.Op) map[string]bool {
	broken := map[string]bool{}
	calls, _ := model.Calls(ops)
	calls = slices.DeleteFunc(calls, func(c model.Call) bool { return c.Invoke.F != "propose" || c.Outcome == history.Fail })
	for _, p := range calls {
		if p.Outcome != history.OK {
			departs := slices.ContainsFunc(ops, func(op history.Op) bool { return op.Node == p.Invoke.Node && (op.F == "crash" || op.F == "leave") })
			broken[termination] = broken[termination] || !departs && model.SettledAt(ops) != model.Never
			continue
		}
		proposed := false
		for _, q := range calls {
			if q.Invoke.Key == p.Invoke.Key {
				proposed = proposed || q.Invoke.Value == p.Complete.Value && q.Start < p.End
				broken[uniformAgreement] = broken[uniformAgreement] || q.Outcome == history.OK && q.Complete.Value != p.Complete.Value
			}
		}
		broken[validity] = broken[validity] || !proposed
		broken[noGreaterThanOwn] = broken[noGreaterThanOwn] || number(p.Complete.Value) > number(p.Invoke.Value)
	}
	for point := range ops {
		broken[earlyDecision] = broken[earlyDecision] || runsOn(ops, point)
	}
	maps.DeleteFunc(broken, func(_ string, is bool) bool { return !is })
	return broken
}

// runsOn reports whether a node goes over two rounds past a point, with no crash in between.
func runsOn(ops []history.Op, point int) bool {
	reached := map[history.Value]int64{}
	for at, op := range ops {
		switch {
		case at < point && op.F == "round":
			reached[op.Key] = max(reached[op.Key], number(op.Value))
		case at >= point && op.F == "crash":
			return false
		case op.F == "round" && number(op.Value) > max(1, reached[op.Key])+2:
			return true
		}
	}
	return false
}

func randomStory(r *rand.Rand) string {
	var steps strings.Builder
	stage, round := map[string]int{}, map[string]int{}
	for range 4 + r.IntN(30) {
		node := string(rune('a' + r.IntN(3)))
		who := fmt.Sprint(node, "/", r.IntN(5)/4)
		switch {
		case r.IntN(12) == 0:
			fmt.Fprintf(&steps, "%s %s; ", node, []string{"crash", "crash", "leave"}[r.IntN(3)])
		case stage[who] == 0:
			stage[who], round[who] = 1, 1
			fmt.Fprintf(&steps, "%s propose? %d; ", who, 1+r.IntN(4)/3)
		case stage[who] == 1 && r.IntN(3) > 0:
			round[who]++
			fmt.Fprintf(&steps, "%s round %d; ", who, round[who])
		case stage[who] == 1:
			stage[who] = 2
			fmt.Fprintf(&steps, "%s %s; ", who, []string{"ok 1", "ok 1", "ok 1", "ok 1", "ok 1", "ok 2", "info", "fail"}[r.IntN(8)])
		}
	}
	return steps.String() + []string{"", "settled"}[r.IntN(2)]
}

func TestAgreesWithThePropertiesAsWritten(t *testing.T) {
	check, seen := historytest.Checker(t, Model), map[string]int{}
	for seed := range uint64(historytest.Scale(10_000)) {
		steps := randomStory(rand.New(rand.NewPCG(seed, 0)))
		ops := story.Parse(t, steps)
		result, got := historytest.Judge(t, check, ops), map[string]bool{}
		seen[string(result.Verdict)]++
		for _, v := range result.Violations {
			got[v.Property] = true
			seen[v.Property]++
		}
		if want := naiveViolations(ops); !maps.Equal(got, want) {
			t.Fatalf("%s\ngot %v, want %v", steps, got, want)
		}
	}
	t.Log(seen)
	for _, outcome := range []string{"valid", uniformAgreement, validity, noGreaterThanOwn, termination, earlyDecision} {
		if seen[outcome] < 100 {
			t.Errorf("only %d of the random histories were %s", seen[outcome], outcome)
		}
	}
}

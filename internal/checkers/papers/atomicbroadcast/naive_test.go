package atomicbroadcast

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/papers/failstop/story"
)

// naive is the specification as written: it tries every order of the delivered messages.
type naive struct {
	ops     []history.Op
	calls   []model.Call
	mcasts  []model.Call
	runs    map[string][]history.Value
	settled bool
}

func (n *naive) has(node, f string) bool {
	return slices.ContainsFunc(n.ops, func(op history.Op) bool { return op.Node == node && op.F == f })
}

func before(a, b model.Call) bool {
	return a.Invoke.Node == b.Invoke.Node && a.Outcome == history.OK && a.End < b.Start
}

func naiveAccepts(ops []history.Op) bool {
	n := naive{ops: ops, runs: map[string][]history.Value{}, settled: model.SettledAt(ops) != model.Never}
	n.calls, _ = model.Calls(ops)
	for _, c := range n.calls {
		if c.Invoke.F == "mcast" && c.Outcome != history.Fail {
			n.mcasts = append(n.mcasts, c)
		} else if n.settled && c.Complete == nil && !n.has(c.Invoke.Node, "crash") {
			return false
		}
	}
	var delivered []history.Value
	for at, op := range ops {
		if op.F != "deliver" {
			continue
		}
		i := slices.IndexFunc(n.mcasts, func(c model.Call) bool { return c.Invoke.Value == op.Value && c.Start < at })
		if i < 0 || slices.Contains(n.runs[op.Node], op.Value) || n.isLate(n.mcasts[i], op) {
			return false
		}
		if n.runs[op.Node] = append(n.runs[op.Node], op.Value); !slices.Contains(delivered, op.Value) {
			delivered = append(delivered, op.Value)
		}
	}
	return n.someOrderFits(delivered, 0)
}

// With these parameters the bound is 30 ms, and a crash counts for 160 ms.
var naiveParams = []string{"delta=6ms", "theta=7ms", "gamma=5ms"}

func (n *naive) isLate(mcast model.Call, delivery history.Op) bool {
	const bound, recovery = 30 * time.Millisecond, 160 * time.Millisecond
	failure := slices.ContainsFunc(n.ops, func(op history.Op) bool {
		return op.F == "crash" && op.Time >= mcast.Invoke.Time-recovery && op.Time <= delivery.Time
	})
	return !failure && slices.ContainsFunc(n.ops, func(op history.Op) bool {
		tookEffect := op.F == "deliver" || op.F == "mcast" && op.Type == history.OK
		return tookEffect && op.Value == delivery.Value && delivery.Time-op.Time > bound
	})
}

func (n *naive) someOrderFits(s []history.Value, fixed int) bool {
	if fixed == len(s) {
		return n.isSafe(s) && (!n.settled || n.isLive(s))
	}
	for i := fixed; i < len(s); i++ {
		s[fixed], s[i] = s[i], s[fixed]
		fits := n.someOrderFits(s, fixed+1)
		if s[fixed], s[i] = s[i], s[fixed]; fits {
			return true
		}
	}
	return false
}

func (n *naive) isSafe(s []history.Value) bool {
	for _, run := range n.runs {
		from := slices.Index(s, run[0])
		if !slices.Equal(run, s[from:min(len(s), from+len(run))]) {
			return false
		}
	}
	place := func(c model.Call) int { return slices.Index(s, c.Invoke.Value) }
	for _, m := range n.mcasts {
		for _, m2 := range n.mcasts {
			if !before(m, m2) || place(m) < 0 {
				continue
			}
			gap := slices.ContainsFunc(n.mcasts, func(m3 model.Call) bool { return before(m2, m3) && place(m3) >= 0 })
			if place(m2) < 0 && gap || place(m2) >= 0 && place(m2) < place(m) {
				return false
			}
		}
	}
	return true
}

func (n *naive) isLive(s []history.Value) bool {
	for _, m := range n.mcasts {
		sender, place := m.Invoke.Node, slices.Index(s, m.Invoke.Value)
		switch {
		case n.has(sender, "crash"):
		case place < 0 && m.Outcome == history.OK:
			return false
		case place >= 0 && !n.has(sender, "leave"):
			if slices.ContainsFunc(s[place:], func(v history.Value) bool { return !slices.Contains(n.runs[sender], v) }) {
				return false
			}
		}
	}
	return true
}

// randomStory has nodes deliver runs of an order that is nearly right.
func randomStory(r *rand.Rand) string {
	var steps strings.Builder
	rarely := func(odds int) bool { return r.IntN(odds) == 0 }
	nodes, open := []string{"a", "b", "c", "d", "e"}, map[string]int{}
	var order []int
	for m := range 2 + r.IntN(5) {
		sender := nodes[r.IntN(1+r.IntN(3))]
		fmt.Fprintf(&steps, "%s mcast? %d; ", sender, m)
		for open[sender]++; open[sender] > 0 && !rarely(4); open[sender]-- {
			outcome := "ok"
			if rarely(15) {
				outcome = []string{"info", "info", "fail"}[r.IntN(3)]
			}
			fmt.Fprintf(&steps, "%s %s; ", sender, outcome)
		}
		if !rarely(12) {
			order = append(order, m)
		}
	}
	swap := func(list []int) {
		if len(list) > 1 {
			i, j := r.IntN(len(list)), r.IntN(len(list))
			list[i], list[j] = list[j], list[i]
		}
	}
	for rarely(2) {
		swap(order)
	}
	longest := 1 + r.IntN(6)
	for _, node := range nodes {
		from := r.IntN(len(order) + 1)
		run := slices.Clone(order[from:min(len(order), from+1+r.IntN(longest))])
		switch {
		case rarely(12):
			run = r.Perm(6)[:2]
		case rarely(20):
			swap(run)
		case rarely(80):
			run = append(run, r.IntN(6))
		}
		steps.WriteString(delivers(node, run...))
		if rarely(40) {
			fmt.Fprintf(&steps, "@%dms; ", steps.Len()/5)
		}
		steps.WriteString([]string{"", "", node + " crash; ", node + " leave; "}[r.IntN(4)])
	}
	if rarely(30) {
		steps.WriteString([]string{"f join?; ", "f leave?; ", "f join?; f crash; "}[r.IntN(3)])
	}
	return steps.String() + []string{"", "settled"}[r.IntN(2)]
}

// withInvocations returns the witness's lines, and the invocations that they refer to.
func withInvocations(ops []history.Op, witness []int) []history.Op {
	return slices.DeleteFunc(slices.Clone(ops), func(op history.Op) bool {
		return !slices.ContainsFunc(witness, func(at int) bool {
			return at == op.Index || op.Type == history.Invoke && op.F == "mcast" && op.Value == ops[at].Value
		})
	})
}

func TestAgreesWithTryingEveryOrder(t *testing.T) {
	check, seen := historytest.Checker(t, Model, naiveParams...), map[string]int{}
	for seed := range uint64(historytest.Scale(8_000)) {
		steps := randomStory(rand.New(rand.NewPCG(seed, 0)))
		ops := story.Parse(t, steps)
		result, err := check(t.Context(), ops)
		if accepted := naiveAccepts(ops); err != nil || accepted == (result.Verdict == checkers.Invalid) {
			t.Fatalf("%s\nsome order fits: %v, but got %v, %v", steps, accepted, result, err)
		}
		seen[string(result.Verdict)]++
		for _, v := range result.Violations {
			seen[v.Property]++
			if naiveAccepts(withInvocations(ops, v.Witness)) {
				t.Fatalf("%s\nthe witness %v does not prove that: %s", steps, v.Witness, v.Message)
			}
		}
	}
	t.Log(seen)
	for _, outcome := range []string{
		"valid", noCreation, noDuplication, receiveOrder, receiveGapFreedom, multicastOrder, multicastGapFreedom,
		multicastLiveness, receiveLiveness, eventualJoin, eventualLeave, latency,
	} {
		if seen[outcome] < 20 {
			t.Errorf("only %d of the random histories were %s", seen[outcome], outcome)
		}
	}
}

package discovery

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

const unreachable = 1 << 20

// naiveDiameter is Floyd and Warshall's.
func naiveDiameter(n int, knows func(u, v int) bool) (diameter int) {
	distance := make([][]int, n)
	for u := range n {
		distance[u] = slices.Repeat([]int{unreachable}, n)
		for v := range n {
			if knows(u, v) || knows(v, u) {
				distance[u][v] = 1
			}
		}
		distance[u][u] = 0
	}
	for via := range n {
		for u := range n {
			for v := range n {
				distance[u][v] = min(distance[u][v], distance[u][via]+distance[via][v])
			}
		}
	}
	for _, row := range distance {
		diameter = max(diameter, slices.Max(row))
	}
	return diameter
}

func TestDiameterAgreesWithAllPairs(t *testing.T) {
	for seed := range uint64(1000) {
		rng := rand.New(rand.NewPCG(seed, 1))
		n := 1 + rng.IntN(30)
		g := &graph{nodes: make([]*node, n), neighbours: make([][]int32, n)}
		for range n * (1 + rng.IntN(5)) {
			u, v := rng.Int32N(int32(n)), rng.Int32N(int32(n))
			g.neighbours[u], g.neighbours[v] = append(g.neighbours[u], v), append(g.neighbours[v], u)
		}
		got := unreachable
		if g.components() == 1 {
			got = g.diameter(t.Context())
		}
		if want := naiveDiameter(n, func(u, v int) bool { return slices.Contains(g.neighbours[u], int32(v)) }); got != want {
			t.Fatalf("seed %d: got %d, want %d", seed, got, want)
		}
	}
}

// state is what the lines so far say of each node.
type state struct {
	hints, worlds   map[string][]string
	active, crashed map[string]bool
}

func replay(ops []history.Op) state {
	s := state{map[string][]string{}, map[string][]string{}, map[string]bool{}, map[string]bool{}}
	for _, op := range ops {
		switch {
		case op.F == "world":
			s.worlds[op.Node] = namesIn(op)
		case op.F == "crash":
			s.crashed[op.Node] = true
		case op.Type == history.Invoke:
			s.hints[op.Node] = namesIn(op)
		case op.Type == history.OK:
			s.active[op.Node] = true
		}
	}
	return s
}

func namesIn(op history.Op) []string {
	return strings.FieldsFunc(string(op.Value), func(r rune) bool { return r < 'a' })
}

func (s state) serves(name string) bool { return s.active[name] && !s.crashed[name] }

func (s state) live() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.active)), func(name string) bool { return s.crashed[name] })
}

func (s state) diameter() int {
	live := s.live()
	return naiveDiameter(len(live), func(u, v int) bool { return slices.Contains(s.worlds[live[u]], live[v]) })
}

// naiveBreaches replays the history from its start for every question. A round is a second.
func naiveBreaches(ops []history.Op) map[string]bool {
	broken, calm := map[string]bool{}, 0
	note := func(property string, breach bool) {
		if breach {
			broken[property] = true
		}
	}
	for i, op := range ops {
		if op.F == "crash" || op.Type == history.OK {
			calm = i
		}
		if op.F != "world" {
			continue
		}
		before, world := replay(ops[:i]), namesIn(op)
		note(holdsOwner, !slices.Contains(world, op.Node))
		for _, name := range before.worlds[op.Node] {
			note(onlyGrows, !slices.Contains(world, name))
		}
		for _, name := range world {
			note(onlyJoiners, before.hints[name] == nil)
		}
	}
	end := replay(ops)
	for name, hints := range end.hints {
		note(joinLiveness, !end.active[name] && !end.crashed[name] && slices.ContainsFunc(hints, end.serves))
	}
	for calm < len(ops) && replay(ops[:calm+1]).diameter() == unreachable {
		calm++
	}
	if calm == len(ops) {
		return broken
	}
	rounds := 1 + math.Ceil(math.Log2(max(1, float64(replay(ops[:calm+1]).diameter()))))
	due := replay(slices.DeleteFunc(slices.Clone(ops), func(op history.Op) bool {
		return op.Time > ops[calm].Time+time.Duration(rounds)*time.Second
	}))
	for _, u := range end.live() {
		for _, v := range end.live() {
			note(convergence, u != v && !slices.Contains(due.worlds[u], v))
		}
	}
	return broken
}

// sloppyRun follows the protocol at a random pace, and in some runs slips.
func sloppyRun(seed uint64) []history.Op {
	rng := rand.New(rand.NewPCG(seed, 2))
	names := strings.Fields("a b c d e f")[:2+rng.IntN(5)]
	s, lines, now := replay(nil), []string{}, 0
	pace, slips := 1+rng.IntN(200), rng.IntN(3) == 0
	say := func(who, f string, words ...string) {
		lines = append(lines, fmt.Sprintf("%.2f %s %s %s", float64(now)/100, who, f, strings.Join(words, " ")))
	}
	report := func(who string, world ...string) {
		if world = slices.Compact(slices.Sorted(slices.Values(world))); !slices.Equal(world, s.worlds[who]) {
			s.worlds[who] = world
			say(who, "world", world...)
		}
	}
	for step := range 30 + rng.IntN(300) {
		if rng.IntN(8) == 0 {
			now += pace
		}
		u, v := names[rng.IntN(len(names))], names[rng.IntN(len(names))]
		switch {
		case s.crashed[u]:
		case s.hints[u] == nil:
			if s.hints[u] = []string{v, names[rng.IntN(len(names))]}[:1+rng.IntN(2)]; step == 0 || u == v {
				s.hints[u] = []string{}
			}
			if say(u, "join", s.hints[u]...); len(s.hints[u]) == 0 {
				s.active[u] = true
				say(u, "ok")
			}
		case rng.IntN(150) == 0:
			s.crashed[u] = true
			say(u, "crash")
		case slips && s.active[u] && rng.IntN(30) == 0:
			report(u, append(slices.Clone(s.worlds[u][:rng.IntN(len(s.worlds[u])+1)]), v)...)
		case !s.active[u] && slices.Contains(s.hints[u], v) && s.serves(v):
			report(v, append([]string{u, v}, s.worlds[v]...)...)
		case s.active[u] && slices.Contains(s.worlds[u], v) && s.hints[v] != nil && !s.crashed[v]:
			if report(v, slices.Concat(s.worlds[u], s.worlds[v])...); !s.active[v] {
				s.active[v] = true
				say(v, "ok")
			}
		}
	}
	now += 1000
	say(history.Nemesis, history.Settled)
	return parse(lines...)
}

func TestAgreesWithANaiveReading(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(3000) {
		ops := sloppyRun(seed)
		result, got, want := judge(t, settings{round: time.Second}, ops), map[string]bool{}, naiveBreaches(ops)
		seen[string(result.Verdict)]++
		for _, v := range result.Violations {
			got[v.Property] = true
		}
		// Once a world shrinks, the graph has no one moment at which it is connected.
		if want[onlyGrows] {
			delete(got, convergence)
			delete(want, convergence)
		}
		if !maps.Equal(got, want) || result.Reason != "" && len(replay(ops).worlds) > 0 {
			t.Fatalf("seed %d: got %+v, want %v", seed, result, want)
		}
		for property := range got {
			seen[property]++
		}
	}
	for _, outcome := range []string{"valid", holdsOwner, onlyGrows, onlyJoiners, joinLiveness, convergence} {
		if seen[outcome] < 20 {
			t.Errorf("too few histories are %s to compare: %v", outcome, seen)
		}
	}
}

package membership

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

// fact is a line. Life is the position of its node's last start, and before that of its last view in that life, or -1.
type fact struct {
	ms, life, before int
	node, f          string
	Group            int
	Members          []string
}

func (x fact) lists(node string) bool { return slices.Contains(x.Members, node) }

type facts []fact

func (all facts) some(f string, holds func(fact) bool) bool {
	return slices.ContainsFunc(all, func(x fact) bool { return x.f == f && holds(x) })
}

func (all facts) every(f string, holds func(fact) bool) bool {
	return !all.some(f, func(x fact) bool { return !holds(x) })
}

// joins reports whether the life first joins the group between two times.
func (all facts) joins(life, group, from, to int) bool {
	i := slices.IndexFunc(all, func(v fact) bool { return v.f == "view" && v.life == life && v.Group == group })
	return i >= 0 && from <= all[i].ms && all[i].ms <= to
}

func (all facts) correct(start fact, from, to int) bool {
	return start.ms <= from && !all.some("crash", func(c fact) bool { return c.life == start.life && c.ms <= to })
}

func factsOf(ops []history.Op) facts {
	var all facts
	lives, views := map[string]int{}, map[string]int{}
	for i, op := range ops {
		x := fact{ms: int(op.Time / time.Millisecond), node: op.Process.Name, f: op.F}
		if op.F == "start" {
			lives[x.node], views[x.node] = i, -1
		}
		if x.life, x.before = lives[x.node], views[x.node]; op.F == "view" && op.Value.Decode(&x) == nil {
			views[x.node] = i
		}
		all = append(all, x)
	}
	return all
}

// naive returns the goals that the history breaks, each read as quantifiers over all lines.
func naive(ops []history.Op) []string {
	const join, detection = 20, 31
	all := factsOf(ops)
	end := all[len(all)-1].ms
	changes := func(v fact) bool { return v.before >= 0 && all[v.before].Group != v.Group }
	held := map[string]bool{
		"g1": all.every("view", func(v fact) bool {
			if !changes(v) {
				return true
			}
			old := all[v.before]
			return all.some("crash", func(c fact) bool {
				return c.ms <= v.ms && (c.ms >= old.ms || c.ms >= old.ms-detection && old.lists(c.node) && !v.lists(c.node))
			}) || all.some("start", func(s fact) bool {
				return s.ms <= v.ms && (s.ms >= old.ms || s.ms >= old.ms-join && v.lists(s.node) && !all.joins(s.life, old.Group, 0, end))
			})
		}),
		"g2": all.every("view", func(p fact) bool {
			return all.every("view", func(q fact) bool {
				return !changes(p) || !changes(q) || all[p.before].Group != all[q.before].Group || p.Group == q.Group
			})
		}),
		"g3": all.every("view", func(p fact) bool {
			return all.every("view", func(q fact) bool { return p.Group != q.Group || slices.Equal(p.Members, q.Members) })
		}),
		"g4": all.every("view", func(v fact) bool { return v.lists(v.node) }),
		"g5": all.every("start", func(p fact) bool {
			due := p.ms + join
			return due > end || !all.correct(p, p.ms, due) || all.some("view", func(g fact) bool {
				return all.every("start", func(q fact) bool { return !all.correct(q, p.ms, due) || all.joins(q.life, g.Group, p.ms, due) })
			})
		}),
		"g6": all.every("crash", func(p fact) bool {
			due := p.ms + detection
			owes := func(q fact) bool {
				return p.before >= 0 && all[p.before].lists(q.node) && all.joins(q.life, all[p.before].Group, 0, end) && all.correct(q, p.ms, due)
			}
			moveOn := !all.some("start", owes) || all.some("view", func(g fact) bool {
				first := all[slices.IndexFunc(all, func(q fact) bool { return q.f == "start" && owes(q) })]
				return g.life == first.life && !g.lists(p.node) && all.every("start", func(q fact) bool { return !owes(q) || all.joins(q.life, g.Group, p.ms, due) })
			})
			back := all.some("start", func(s fact) bool { return s.node == p.node && s.life > p.life && s.ms <= due })
			haunts := all.some("view", func(v fact) bool {
				replaced := all.some("view", func(next fact) bool { return next.before >= 0 && next.ms <= due && all[next.before].same(v) })
				return v.lists(p.node) && v.ms <= due && !replaced && all.correct(all[v.life], p.ms, due)
			})
			return due > end || moveOn && (back || !haunts)
		}),
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(held)), func(goal string) bool { return held[goal] })
}

func (x fact) same(other fact) bool { return x.life == other.life && x.before == other.before }

// randomHistory plays a service that polls who is up and announces that a little later, with mistakes now and then.
func randomHistory(r *rand.Rand) []history.Op {
	type pending struct {
		ms, life, group int
		node            string
		members         []string
	}
	var ops []history.Op
	var queue []pending
	var announced []string
	lives, group, dirty := map[string]int{}, 0, false
	clumsiness := r.Float64() / 15
	slips := func() bool { return r.Float64() < clumsiness }
	for ms := 1; ms < 150; ms++ {
		if node := string(rune('a' + r.IntN(4))); r.IntN(12) == 0 || ms < 4 {
			f := "crash"
			if _, up := lives[node]; up {
				delete(lives, node)
			} else {
				f, lives[node] = "start", ms
			}
			ops, dirty = append(ops, event(ms, node, f, history.Null)), true
		}
		if up := slices.Sorted(maps.Keys(lives)); ms%10 == 0 && (dirty && !slips() || slips()) {
			group, dirty, announced = group+2, false, up
			for _, node := range up {
				p := pending{ms + 5 + r.IntN(5), lives[node], group, node, announced}
				switch mistake := r.IntN(4); {
				case !slips():
				case mistake == 0:
					p.ms += r.IntN(30)
				case mistake == 1:
					p.group++
				case mistake == 2:
					p.members = up[1:]
				default:
					continue
				}
				queue = append(queue, p)
			}
		}
		for _, p := range queue {
			if p.ms == ms && lives[p.node] == p.life {
				ops = append(ops, event(ms, p.node, "view", viewValue(p.group, p.members)))
			}
		}
	}
	for i := range ops {
		ops[i].Index = i
	}
	return ops
}

func TestAgreesWithTheNaiveReading(t *testing.T) {
	check, seen, rounds := historytest.Checker(t, Model, bounds...), map[string]int{}, historytest.Scale(2000)
	for seed := range uint64(rounds) {
		ops := randomHistory(rand.New(rand.NewPCG(seed, 0)))
		want := naive(ops)
		if result, got := properties(t, check, ops); got != strings.Join(want, " ") {
			t.Fatalf("seed %d: want %q broken, got %+v, for\n%s", seed, want, result, historytest.Format(ops))
		}
		if len(want) == 0 {
			want = []string{"none"}
		}
		for _, goal := range want {
			seen[goal]++
		}
	}
	for _, goal := range []string{"none", "g1", "g2", "g3", "g4", "g5", "g6"} {
		if seen[goal] < rounds/100 {
			t.Errorf("too few histories have %s broken: %v", goal, seen)
		}
	}
}

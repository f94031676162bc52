package isolation_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/transactions/isolation"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
)

func modelOf(lists bool) model.Model {
	if lists {
		return isolation.ListAppend
	}
	return isolation.RWRegister
}

// definition is a level as an abstract machine has it: transactions commit one at a time, and each reads from some of those before it.
type definition struct {
	name string
	// sees yields the sets of earlier commits that a transaction may see, as bits.
	sees func(order []*txn, t *txn) []uint
	// precedes reports whether a must commit before b, and be seen by it.
	precedes func(a, b *txn) bool
}

func everything(order []*txn, _ *txn) []uint { return []uint{1<<len(order) - 1} }

// snapshots are the prefixes of the order that hold every earlier writer of the keys that t writes.
func snapshots(order []*txn, t *txn) (sets []uint) {
	for length := len(order); length >= 0; length-- {
		if sets = append(sets, 1<<length-1); length > 0 && conflict(order[length-1], t) {
			break
		}
	}
	return sets
}

func conflict(a, b *txn) bool {
	return slices.ContainsFunc(a.steps, func(s step) bool {
		return s.writes && slices.ContainsFunc(b.steps, func(o step) bool { return o.writes && o.key == s.key })
	})
}

func never(_, _ *txn) bool      { return false }
func inRealTime(a, b *txn) bool { return a.outcome == history.OK && a.end < b.start }
func inSession(a, b *txn) bool  { return a.client == b.client && inRealTime(a, b) }

var definitions = []definition{
	{"serializable", everything, never}, {"strong-session-serializable", everything, inSession}, {"strict-serializable", everything, inRealTime},
	{"snapshot-isolation", snapshots, never}, {"strong-session-snapshot-isolation", snapshots, inSession}, {"strong-snapshot-isolation", snapshots, inRealTime},
}

// allows tries every order of commits, of the transactions that succeeded and of any of those that may have.
func (d definition) allows(order, rest []*txn, lists bool) bool {
	if !slices.ContainsFunc(rest, func(t *txn) bool { return t.outcome == history.OK }) {
		return true
	}
	for i, t := range rest {
		if t.outcome == history.Fail || slices.ContainsFunc(rest, func(other *txn) bool { return d.precedes(other, t) }) {
			continue
		}
		fits := t.outcome == history.Info || slices.ContainsFunc(d.sees(order, t), func(seen uint) bool { return d.explains(order, seen, t, lists) })
		if fits && d.allows(append(slices.Clip(order), t), slices.Delete(slices.Clone(rest), i, i+1), lists) {
			return true
		}
	}
	return false
}

func (d definition) explains(order []*txn, seen uint, t *txn, lists bool) bool {
	state := map[int][]int{}
	apply := func(s step) {
		if !lists {
			state[s.key] = nil
		}
		state[s.key] = append(state[s.key], s.value)
	}
	for i, earlier := range order {
		if seen&(1<<i) == 0 && d.precedes(earlier, t) {
			return false
		}
		for _, s := range earlier.steps {
			if s.writes && seen&(1<<i) != 0 {
				apply(s)
			}
		}
	}
	for _, s := range t.steps {
		if s.writes {
			apply(s)
		} else if !slices.Equal(s.list, state[s.key]) {
			return false
		}
	}
	return true
}

func sloppyDatabase(rng *rand.Rand, lists bool) database {
	return database{
		lists: lists, clients: 1 + rng.IntN(4), liveKeys: 1 + rng.IntN(4), maxLength: 2 + rng.IntN(3), writesPerKey: 100,
		infoShare: 0.15, failShare: 0.05, lag: rng.IntN(5), checksWrites: rng.IntN(3) == 0,
		rereadShare: []float64{0, 0, 0.5}[rng.IntN(3)], damageShare: []float64{0, 0, 0.15}[rng.IntN(3)],
	}
}

func TestSmallHistoriesAgreeWithASearchOverCommitOrders(t *testing.T) {
	for _, lists := range []bool{true, false} {
		checks := make([]checkers.Checker, len(definitions))
		for i, d := range definitions {
			checks[i] = historytest.Checker(t, modelOf(lists), "consistency="+d.name)
		}
		seen := map[string]int{}
		for seed := range uint64(historytest.Scale(2500)) {
			rng := rand.New(rand.NewPCG(seed, 1))
			all := sloppyDatabase(rng, lists).run(seed, 2+rng.IntN(6))
			ops := historyOf(all, lists)
			for i, d := range definitions {
				result := historytest.Judge(t, checks[i], ops)
				if result.Verdict == checkers.Unknown && strings.HasPrefix(result.Reason, "no ") {
					continue
				}
				want := map[bool]checkers.Verdict{true: checkers.Valid, false: checkers.Invalid}[d.allows(nil, all, lists)]
				satisfied := strings.Contains(string(result.Figures["satisfies"]), `"`+d.name+`"`)
				if result.Verdict != want || satisfied != (want == checkers.Valid) {
					t.Fatalf("seed %d at %s: got %+v, want %s, for\n%s", seed, d.name, result, want, historytest.Format(ops))
				}
				seen[fmt.Sprint(d.name, " ", want)]++
				for _, v := range result.Violations {
					seen[v.Property]++
					checkCycle(t, v)
				}
			}
		}
		t.Log(seen)
		for _, wanted := range []string{"G1c", "G-single", "G2-item", "G-single-process", "G-single-realtime", "snapshot-isolation valid", "strict-serializable valid"} {
			if seen[wanted] == 0 {
				t.Errorf("no history was %s", wanted)
			}
		}
	}
}

// shuffled returns a serializable history of registers whose times say nothing of its order, so that the search has to guess.
func shuffled(seed uint64, count, keys int) []*txn {
	d := database{clients: 1, liveKeys: keys, maxLength: 4, writesPerKey: count * 4, checksWrites: true, checksReads: true}
	all := d.run(seed, count)
	for i, place := range rand.New(rand.NewPCG(seed, 2)).Perm(count) {
		all[i].client, all[i].start, all[i].end = i, place, count+place
	}
	return all
}

func TestTheSearchOnRegistersIsExact(t *testing.T) {
	for _, d := range []definition{definitions[0], definitions[3]} {
		check, verdicts := historytest.Checker(t, isolation.RWRegister, "consistency="+d.name), map[checkers.Verdict]int{}
		for seed := range uint64(historytest.Scale(1500)) {
			// Some reads are given another transaction's last write, which no single key shows to be wrong.
			rng, all := rand.New(rand.NewPCG(seed, 3)), shuffled(seed, 8, 3)
			for range 6 {
				reader, writer := all[rng.IntN(len(all))], all[rng.IntN(len(all))]
				read, write := &reader.steps[0], writer.steps[len(writer.steps)-1]
				if reader != writer && !read.writes && write.writes && read.key == write.key {
					read.list = []int{write.value}
				}
			}
			result := historytest.Judge(t, check, historyOf(all, false))
			if verdicts[result.Verdict]++; (result.Verdict == checkers.Valid) != d.allows(nil, all, false) {
				t.Fatalf("seed %d at %s: got %+v for\n%s", seed, d.name, result, historytest.Format(historyOf(all, false)))
			}
		}
		if verdicts[checkers.Valid] < 100 || verdicts[checkers.Invalid] < 100 {
			t.Errorf("the verdicts were %v", verdicts)
		}
		for seed := range uint64(historytest.Scale(200)) {
			if result := historytest.Judge(t, check, historyOf(shuffled(seed, 40, 5), false)); result.Verdict != checkers.Valid {
				t.Fatalf("seed %d at %s: got %+v", seed, d.name, result)
			}
		}
	}
}

// checkCycle demands of a violation's cycle, if it has one, that it is closed and visits no transaction twice.
func checkCycle(t *testing.T, v checkers.Violation) {
	var edges []witness.Edge
	if err := v.Details[witness.CycleDetail].Decode(&edges); err != nil {
		t.Fatal(err)
	}
	for i, edge := range edges {
		if edge.From != fmt.Sprint("T", i+1) || edge.To != edges[(i+1)%len(edges)].From || !strings.Contains(v.Message, edge.Says) {
			t.Fatalf("got %+v", v)
		}
	}
}

// Histories of this length make the search guess, and take guesses back.
func TestLongHistoriesSatisfyWhatTheirDatabaseKeeps(t *testing.T) {
	for _, c := range []struct {
		database
		holds, breaks string
	}{
		{database{checksWrites: true, checksReads: true}, "strict-serializable", ""},
		{database{checksWrites: true, checksReads: true, lag: 6}, "serializable", "strong-session-snapshot-isolation"},
		{database{checksWrites: true}, "strong-snapshot-isolation", "serializable"},
		{database{checksWrites: true, lag: 6}, "snapshot-isolation,parallel-snapshot-isolation,consistent-view,read-atomic,monotonic-atomic-view", "repeatable-read"},
		{database{checksWrites: true, rereadShare: 0.5}, "strong-read-committed,cursor-stability", "read-atomic"},
	} {
		for _, c.lists = range []bool{true, false} {
			c.clients, c.liveKeys, c.maxLength, c.writesPerKey, c.infoShare, c.failShare = 6, 8, 4, 24, 0.05, 0.02
			for seed := range uint64(historytest.Scale(3)) {
				ops := historyOf(c.run(seed, 1500), c.lists)
				if result := historytest.Judge(t, historytest.Checker(t, modelOf(c.lists), "consistency="+c.holds), ops); result.Verdict != checkers.Valid {
					t.Fatalf("%s with lists %v, seed %d: got %+v", c.holds, c.lists, seed, result)
				}
				if c.breaks == "" {
					continue
				}
				if result := historytest.Judge(t, historytest.Checker(t, modelOf(c.lists), "consistency="+c.breaks), ops); result.Verdict != checkers.Invalid {
					t.Fatalf("%s with lists %v, seed %d: got %+v", c.breaks, c.lists, seed, result)
				}
			}
		}
	}
}

package search

import (
	"math/rand/v2"
	"testing"
)

// held returns how many configurations a solver has room for after a valid history of reads and writes.
func held(t *testing.T, operations int) int {
	const clients, values = 10, 5
	r := rand.New(rand.NewPCG(1, 1))
	ops, valueOf, current := make([]Op, operations), make([]int32, operations), int32(0)
	for i := range ops {
		// Each operation takes effect as it begins. A batch of them ends in reverse order, while the next begins.
		ops[i] = Op{ID: int32(i), Start: int32(2 * i), End: int32(2*(i/clients*clients+2*clients-i%clients) + 1), Until: Never, Kind: Read}
		if r.IntN(2) == 0 {
			current = r.Int32N(values)
			if ops[i].Kind, ops[i].Class = Overwrite, current; r.IntN(20) == 0 {
				ops[i].End = Never
			}
		}
		valueOf[i] = current
	}
	step := func(state, i int32) (int32, bool) { return valueOf[i], ops[i].Kind == Overwrite || state == valueOf[i] }
	m := &meter{ctx: t.Context(), limit: unlimited, report: func() {}}
	s := solver[int32]{Problem: Problem[int32]{Ops: ops, Step: step}, scan: newScan(ops, []int32{0}, step, m)}
	if ordered, _ := s.solve(); !ordered {
		t.Fatalf("no order was found for %d operations", operations)
	}
	room := cap(s.current.items) + cap(s.partial.items) + cap(s.next.items)
	for _, c := range s.checkpoints {
		room += cap(c.frontier.items)
	}
	return room
}

func TestMemoryDoesNotGrowWithTheHistory(t *testing.T) {
	if short, long := held(t, 2000), held(t, 100_000); long > 4*short {
		t.Errorf("the search holds %d configurations after 2,000 operations, and %d after 100,000", short, long)
	}
}

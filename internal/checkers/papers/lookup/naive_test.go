package lookup

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// Times in these histories are a few nanoseconds, so that every instant can be tried.
const (
	smallBits = 3
	smallRing = 1 << smallBits
	farFuture = time.Duration(1 << 40)
)

type naiveNode struct {
	id                    int64
	asked, acked, crashed time.Duration
	ackLine, crashLine    int
}

type naiveLookup struct {
	target       int64
	ids          []int64
	began, ended time.Duration
}

// story is a random history, and the same facts as its author knew them.
type story struct {
	script
	c         int
	e, expiry time.Duration
	nodes     []*naiveNode
	lookups   []naiveLookup
}

// predecessors returns, in ascending order, the c nearest before x in a ring that has a bit for each id.
func predecessors(ring uint, x int64, c int) []int64 {
	var ids []int64
	for back := int64(1); back < smallRing && len(ids) < c; back++ {
		if id := (x - back + smallRing) % smallRing; ring>>id&1 == 1 {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// ringsAt returns the ids that a ring must hold at an instant, and those that it may.
func (s *story) ringsAt(t time.Duration) (must, may uint) {
	for _, n := range s.nodes {
		if n.acked < t-s.e && t < n.crashed {
			must |= 1 << n.id
		}
		if n.asked <= t && n.crashed >= t-s.expiry {
			may |= 1 << n.id
		}
	}
	return must, may
}

func (s *story) right(l naiveLookup) bool {
	for t := l.began; t <= l.ended; t++ {
		must, may := s.ringsAt(t)
		for ring := range uint(1 << smallRing) {
			if ring&must == must && ring&may == ring && slices.Equal(predecessors(ring, l.target, s.c), slices.Sorted(slices.Values(l.ids))) {
				return true
			}
		}
	}
	return false
}

// newStory answers each lookup from a ring of about the right time, now and then with a slip.
func newStory(seed uint64, distinctIDs bool) *story {
	rng := rand.New(rand.NewPCG(seed, 1))
	s := &story{c: 1 + rng.IntN(3), e: time.Duration(rng.IntN(6)), expiry: time.Duration(rng.IntN(8))}
	var pending []func()
	ids := rng.Perm(smallRing)
	for range 10 + rng.IntN(50) {
		s.wait(time.Duration(rng.IntN(3)))
		switch choice := rng.IntN(10); {
		case choice < 2 && len(s.nodes) < smallRing:
			n := &naiveNode{rng.Int64N(smallRing), s.now, farFuture, farFuture, 1 << 30, 1 << 30}
			if distinctIDs {
				n.id = int64(ids[len(s.nodes)])
			}
			call, outcome := s.ask(nameOf(int64(len(s.nodes))), n.id), []history.Type{history.OK, history.OK, history.OK, history.Info}[rng.IntN(4)]
			s.nodes = append(s.nodes, n)
			pending = append(pending, func() {
				if outcome == history.OK {
					n.acked, n.ackLine = s.now, len(s.ops)
				}
				s.end(call, outcome, history.Null)
			})
		case choice == 2 && len(s.nodes) > 0:
			if i := rng.IntN(len(s.nodes)); s.nodes[i].crashed == farFuture {
				s.nodes[i].crashed, s.nodes[i].crashLine = s.now, len(s.ops)
				s.event(nameOf(int64(i)), "crash")
			}
		case choice < 5:
			l := naiveLookup{target: rng.Int64N(smallRing), began: s.now}
			call := s.invoke("", "lookup", history.Int(l.target))
			pending = append(pending, func() {
				must, may := s.ringsAt(s.now - time.Duration(rng.IntN(8)))
				l.ids, l.ended = predecessors(must|may&rng.Uint(), l.target, s.c), s.now
				if rng.IntN(8) == 0 {
					l.ids = append(l.ids[:rng.IntN(len(l.ids)+1)], rng.Int64N(smallRing))
				}
				rng.Shuffle(len(l.ids), func(i, j int) { l.ids[i], l.ids[j] = l.ids[j], l.ids[i] })
				s.lookups = append(s.lookups, l)
				s.answer(call, l.ids...)
			})
		case len(pending) > 0:
			i := rng.IntN(len(pending))
			pending[i]()
			pending = slices.Delete(pending, i, i+1)
		}
	}
	return s
}

func (s *story) params() string {
	return fmt.Sprintf("bits=%d c=%d e=%v expiry=%v", smallBits, s.c, s.e, s.expiry)
}

func TestAgreesWithTryingEveryRingAtEveryInstant(t *testing.T) {
	right, wrong := 0, 0
	for seed := range uint64(4000) {
		s, want := newStory(seed, false), 0
		for _, l := range s.lookups {
			if !s.right(l) {
				want++
			}
		}
		right, wrong = right+len(s.lookups)-want, wrong+want
		result := mustJudge(t, s.ops, s.params())
		if result.Figures["wrong"] != history.Of(want) || len(result.Violations) != min(want, 5) {
			t.Fatalf("seed %d: got %+v, want %d wrong answers", seed, result, want)
		}
	}
	if right < 2000 || wrong < 2000 {
		t.Errorf("%d right and %d wrong answers are too few to compare", right, wrong)
	}
}

// busiestArcs tries every arc after every line, as section 6.2.2 defines the bounds.
func (s *story) busiestArcs(b int, window time.Duration) (joinbd, failbd int) {
	for line, op := range s.ops {
		for arc := range int64(smallRing * smallRing) {
			var live, joins, crashes int
			for _, n := range s.nodes {
				if first, length := arc/smallRing, arc%smallRing; (n.id-first+smallRing)%smallRing > length {
					continue
				}
				if n.ackLine <= line && line < n.crashLine {
					live++
				}
				if n.ackLine <= line && n.acked >= op.Time-window {
					joins++
				}
				if n.crashLine <= line && n.crashed >= op.Time-s.expiry {
					crashes++
				}
			}
			if live <= b+1 {
				joinbd, failbd = max(joinbd, joins), max(failbd, crashes)
			}
		}
	}
	return joinbd, failbd
}

func TestRatesOfChangeAgreeWithTryingEveryArc(t *testing.T) {
	for seed := range uint64(3000) {
		s, b, gossip := newStory(seed, true), int(1+seed%3), time.Duration(seed%29)
		s.expiry *= 3
		joinbd, failbd := s.busiestArcs(b, gossip+2)
		got := mustJudge(t, s.ops, fmt.Sprintf("%s b=%d joinbd=1 failbd=1 gossip=%v d=1ns", s.params(), b, gossip)).Assumptions
		for i, want := range []int{joinbd, failbd} {
			if got[i].Observed != float64(want) || got[i].Held != (want <= 1) {
				t.Fatalf("seed %d: got %+v, want %d", seed, got[i], want)
			}
		}
	}
}

func TestTooFewProcessesAndRestartsAreBrokenAssumptions(t *testing.T) {
	s := oldRing()
	broken := func() (names []string) {
		for _, a := range mustJudge(t, s.ops, usual+" b=2 joinbd=5 failbd=1").Assumptions {
			if !a.Held {
				names = append(names, a.Name)
			}
		}
		return names
	}
	if got := broken(); got != nil {
		t.Errorf("with 2b + 1 nodes: got %v", got)
	}
	s.event("n20", "crash")
	s.event("n20", "start")
	s.join(20)
	if got := broken(); !slices.Equal(got, []string{"no-restarts", "enough-processes"}) {
		t.Errorf("after a restart: got %v", got)
	}
}

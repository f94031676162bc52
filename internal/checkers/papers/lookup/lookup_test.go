package lookup

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
)

// script writes a history. Each line has the time that the script has reached.
type script struct {
	ops     []history.Op
	now     time.Duration
	clients int
}

func (s *script) add(op history.Op) history.Op {
	op.Index, op.Time = len(s.ops), s.now
	s.ops = append(s.ops, op)
	return op
}

func (s *script) wait(d time.Duration) { s.now += d }

func (s *script) invoke(node, f string, value history.Value) history.Op {
	s.clients++
	return s.add(history.Op{Process: history.Process{Client: s.clients}, Node: node, F: f, Value: value})
}

func (s *script) end(call history.Op, outcome history.Type, value history.Value) {
	call.Type, call.Value = outcome, value
	s.add(call)
}

func (s *script) event(node, f string) {
	s.add(history.Op{Type: history.Info, Process: history.Process{Name: node}, Node: node, F: f})
}

func nameOf(id int64) string { return fmt.Sprint("n", id) }

func (s *script) ask(node string, id int64) history.Op {
	return s.invoke(node, "join", history.Value(fmt.Sprintf(`{"id":%d}`, id)))
}

func (s *script) join(ids ...int64) {
	for _, id := range ids {
		s.end(s.ask(nameOf(id), id), history.OK, history.Null)
	}
}

func (s *script) start(target int64) history.Op {
	return s.invoke("n10", "lookup", history.Int(target))
}

func (s *script) answer(call history.Op, ids ...int64) {
	s.end(call, history.OK, history.Of(append([]int64{}, ids...)))
}

func (s *script) lookup(target int64, ids ...int64) { s.answer(s.start(target), ids...) }

// oldRing has five members that joined long ago, on lines 0 to 9.
func oldRing() *script {
	s := &script{}
	s.join(10, 20, 30, 40, 50)
	s.wait(time.Hour)
	return s
}

const usual = "bits=6 c=2 e=20s expiry=55s"

func judge(ctx context.Context, t testing.TB, ops []history.Op, pairs string) (checkers.Result, error) {
	t.Helper()
	given, err := params.ParsePairs(strings.Fields(pairs))
	if err != nil {
		t.Fatal(err)
	}
	values, err := params.Resolve(Model.Params, given)
	if err != nil {
		t.Fatal(err)
	}
	check, err := Model.New(values)
	if err != nil {
		return checkers.Result{}, err
	}
	return check(ctx, ops)
}

func mustJudge(t testing.TB, ops []history.Op, pairs string) checkers.Result {
	t.Helper()
	result, err := judge(t.Context(), t, ops, pairs)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestProperties(t *testing.T) {
	const second = time.Second
	slow := func(s *script, d time.Duration) { call := s.start(35); s.wait(d); s.answer(call, 30, 20) }
	for name, c := range map[string]struct {
		write            func(*script)
		params           string
		property, phrase string
		witness          []int
	}{
		"any order":           {write: func(s *script) { s.lookup(35, 30, 20); s.lookup(35, 20, 30) }},
		"round the end":       {write: func(s *script) { s.lookup(15, 10, 50); s.lookup(0, 50, 40) }},
		"a member's own id":   {write: func(s *script) { s.lookup(30, 20, 10) }},
		"a ring under c":      {write: func(s *script) { s.lookup(30, 10, 20, 40, 50) }, params: "c=7"},
		"overlooked up to e":  {write: func(s *script) { s.join(33); s.wait(20 * second); s.lookup(35, 30, 20) }},
		"overlooked in slack": {write: func(s *script) { s.join(33); s.wait(21 * second); s.lookup(35, 30, 20) }, params: "slack=1s"},
		"a join still open":   {write: func(s *script) { s.ask("n33", 33); s.wait(time.Hour); s.lookup(35, 33, 30); s.lookup(35, 30, 20) }},
		"dead up to expiry": {write: func(s *script) {
			s.event("n30", "crash")
			s.lookup(35, 20, 10)
			s.wait(55 * second)
			s.lookup(35, 30, 20)
		}},
		"right at first":      {write: func(s *script) { s.join(33); slow(s, time.Minute) }},
		"an answer in flight": {write: func(s *script) { call := s.start(35); s.event("n10", "crash"); s.answer(call, 30, 20) }},
		"at the bound":        {write: func(s *script) { slow(s, 28*second) }, params: "d=1s"},
		"slow with no d":      {write: func(s *script) { slow(s, time.Hour) }},
		"slow after another":  {write: func(s *script) { s.lookup(35, 30, 20); s.wait(55 * second); slow(s, time.Hour) }, params: "d=1s"},
		"slow, stabilizing":   {write: func(s *script) { s.event("n20", "stabilize"); slow(s, time.Hour) }, params: "d=1s"},

		"skips a member":       {func(s *script) { s.lookup(35, 30, 10) }, "", correctness, "leaves out 20 (n20)", []int{2, 3, 10, 11}},
		"successors":           {func(s *script) { s.lookup(35, 40, 50) }, "", correctness, "leaves out 30 (n30)", []int{4, 5, 10, 11}},
		"too few":              {func(s *script) { s.lookup(35, 30) }, "", correctness, "leaves out 20", []int{2, 3, 10, 11}},
		"too many":             {func(s *script) { s.lookup(35, 30, 20, 10) }, "", correctness, "holds 3 ids", []int{10, 11}},
		"one id twice":         {func(s *script) { s.lookup(35, 30, 30) }, "", correctness, "holds 30 twice", []int{10, 11}},
		"the target":           {func(s *script) { s.lookup(30, 30, 20) }, "", correctness, "the target itself", []int{10, 11}},
		"a stranger":           {func(s *script) { s.lookup(35, 33, 30) }, "", correctness, "33, which had not joined", []int{10, 11}},
		"a later joiner":       {func(s *script) { s.lookup(35, 33, 30); s.wait(1); s.join(33) }, "", correctness, "had not joined", []int{10, 11, 12, 13}},
		"a refused joiner":     {func(s *script) { s.end(s.ask("n33", 33), history.Fail, ""); s.lookup(35, 33, 30) }, "", correctness, "had not joined", []int{12, 13}},
		"overlooked beyond e":  {func(s *script) { s.join(33); s.wait(20*second + 1); s.lookup(35, 30, 20) }, "", correctness, "(e is 20s)", []int{10, 11, 12, 13}},
		"dead beyond expiry":   {func(s *script) { s.event("n30", "crash"); s.wait(55*second + 1); s.lookup(35, 30, 20) }, "", correctness, "(expiry is 55s)", []int{4, 5, 10, 11, 12}},
		"two joins":            {func(s *script) { s.join(20); s.lookup(35, 30, 20) }, "", wellFormedness, "two joins", []int{2, 3, 10, 11}},
		"the dead answer":      {func(s *script) { s.event("n10", "crash"); s.lookup(35, 30, 20) }, "", wellFormedness, "after it had crashed", []int{10, 11, 12}},
		"beyond the bound":     {func(s *script) { slow(s, 28*second+1) }, "d=1s", latency, "is 28s", []int{10, 11}},
		"alone and unanswered": {func(s *script) { s.start(35); s.wait(time.Minute); s.lookup(35, 30, 20) }, "d=1s", latency, "ran alone", []int{10}},
		"right at no one instant": {func(s *script) {
			s.event("n20", "crash")
			call := s.start(35)
			s.wait(time.Minute)
			s.join(33)
			s.event("n30", "crash")
			s.answer(call, 33, 20)
		}, "", correctness, "No instant", []int{2, 3, 10, 11, 12, 13, 15}},
	} {
		t.Run(name, func(t *testing.T) {
			s := oldRing()
			c.write(s)
			result := mustJudge(t, s.ops, usual+" "+c.params)
			if c.property == "" {
				if result.Verdict != checkers.Valid {
					t.Fatalf("got %+v", result)
				}
				return
			}
			if len(result.Violations) != 1 {
				t.Fatalf("got %+v", result)
			}
			if v := result.Violations[0]; v.Property != c.property || !strings.Contains(v.Message, c.phrase) || !slices.Equal(v.Witness, c.witness) {
				t.Errorf("got %+v, want %s with %q at %v", v, c.property, c.phrase, c.witness)
			}
		})
	}
}

func TestAWrongAnswerComesWithItsRing(t *testing.T) {
	s := oldRing()
	s.lookup(35, 30, 10)
	got := history.Of(mustJudge(t, s.ops, usual).Violations[0].Details)
	if want := `{"bits":6,"expected":[30,20],"returned":[30,10],"ring":[10,20,30,40,50],"target":35}`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestWithoutTimesOnlyWhatIsCertainCounts(t *testing.T) {
	for want, ids := range map[checkers.Verdict][]int64{checkers.Valid: {30, 20}, checkers.Unknown: {30, 10}, checkers.Invalid: {33, 30}} {
		s := oldRing()
		s.lookup(35, ids...)
		for i := range s.ops {
			s.ops[i].Time = history.NoTime
		}
		if result := mustJudge(t, s.ops, usual); result.Verdict != want {
			t.Errorf("%v: got %+v, want %s", ids, result, want)
		}
	}
}

func TestNothingJudgedIsUnknown(t *testing.T) {
	s := oldRing()
	s.end(s.start(35), history.Info, history.Null)
	if result := mustJudge(t, s.ops, usual); result.Verdict != checkers.Unknown || result.Figures["unanswered"] != "1" {
		t.Errorf("with no answer: got %+v", result)
	}
	s.lookup(35, 30, 10)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if result, _ := judge(stopped, t, s.ops, usual); result.Verdict != checkers.Unknown {
		t.Errorf("when stopped: got %+v", result)
	}
}

func TestForeignLinesAreRejected(t *testing.T) {
	for phrase, write := range map[string]func(*script){
		`not "read"`:     func(s *script) { s.invoke("n10", "read", "") },
		`like {"id": 7}`: func(s *script) { s.invoke("n7", "join", "7") },
		"2^6 - 1":        func(s *script) { s.start(64) },
		"not -1":         func(s *script) { s.start(-1) },
		"a list of ids":  func(s *script) { s.end(s.start(35), history.OK, `["n30"]`) },
		`needs a "node"`: func(s *script) { s.ask("", 7); s.event("n7", "crash") },
	} {
		s := oldRing()
		write(s)
		if _, err := judge(t.Context(), t, s.ops, usual); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want an error with %s", err, phrase)
		}
	}
}

func TestABoundOnChangeNeedsB(t *testing.T) {
	if _, err := judge(t.Context(), t, oldRing().ops, "joinbd=1"); err == nil || !strings.Contains(err.Error(), "parameter b") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkCheck judges a ring of a thousand live nodes, with one replaced for every ten lookups.
func BenchmarkCheck(b *testing.B) {
	for _, lookups := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(lookups), func(b *testing.B) {
			s, oldest := &script{}, int64(0)
			for id := range int64(1000) {
				s.join(id)
			}
			for i := range int64(lookups) {
				if s.wait(time.Second); i%10 == 0 {
					s.event(nameOf(oldest), "crash")
					s.join(oldest + 1000)
					oldest++
				}
				target := oldest + 2 + i*7919%998
				s.answer(s.invoke(nameOf(oldest), "lookup", history.Int(target)), target-1, target-2)
			}
			for b.Loop() {
				if result := mustJudge(b, s.ops, "c=2 b=5 d=50ms joinbd=1 failbd=1"); result.Verdict != checkers.Valid {
					b.Fatal(result.Violations)
				}
			}
		})
	}
}

package queue_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/messaging/queue"
)

// calls turns "+1 -1 -nil" into an enqueue and two dequeues, one after another. A word such as
// "*[1,2]" is a drain, and a last ? or ! makes the outcome info or fail.
func calls(words string) string {
	var lines []string
	for i, word := range strings.Fields(words) {
		if word == history.Settled {
			lines = append(lines, ":nemesis :info :settled nil")
			continue
		}
		process, outcome, value := history.Of(i).String(), "ok", strings.TrimRight(word[1:], "?!")
		if mark := word[1+len(value):]; mark != "" {
			outcome = map[string]string{"?": "info", "!": "fail"}[mark]
		}
		f, argument := map[byte]string{'+': "enqueue", '-': "dequeue", '*': "drain"}[word[0]], "nil"
		if f == "enqueue" {
			argument = value
		}
		lines = append(lines, process+" :invoke :"+f+" "+argument, process+" :"+outcome+" :"+f+" "+value)
	}
	return strings.Join(lines, " | ")
}

func TestHistories(t *testing.T) {
	once, inOrder := []string{"duplicates=false"}, []string{"reordering=false"}
	strict := slices.Concat(once, inOrder)
	cases := []historytest.Case{
		{Name: "+1 +2 -1 *[2]", Params: strict, Want: checkers.Valid},
		{Name: "+1 +1 -1 -1 -nil", Params: strict, Want: checkers.Valid},
		{Name: "+1 +2 *[2]", Want: checkers.Invalid, Says: "lost: "},
		{Name: "+1 +2 -2 settled -nil", Want: checkers.Invalid, Says: "Of 2 acknowledged elements 1 never came out"},
		{Name: "+1 +1 *[1]", Want: checkers.Invalid, Says: "lost: "},
		{Name: "+1 *[1,2]", Want: checkers.Invalid, Says: "which nobody had enqueued"},
		{Name: "-1 +1 *[]", Want: checkers.Invalid, Says: "before its enqueue"},
		{Name: "+1? +2 *[2,1]", Params: strict, Want: checkers.Valid},
		{Name: "+1? +2 *[2]", Want: checkers.Valid},

		{Name: "+1 -1 *[1]", Want: checkers.Valid},
		{Name: "+1 -1 *[1]", Params: once, Want: checkers.Invalid, Says: "duplicate: "},
		{Name: "+1 +2 -2 *[1]", Want: checkers.Valid},
		{Name: "+1 +2 -2 *[1]", Params: inOrder, Want: checkers.Invalid, Says: "reordered: "},
		{Name: "+1 +2 *[2,1]", Params: inOrder, Want: checkers.Invalid, Says: "reordered: "},
		// A broker offers again what a client took and never confirmed.
		{Name: "+1 +2 -nil? -2 *[1]", Params: inOrder, Want: checkers.Valid},
		{Name: "+1 +2 -2 -nil? *[1]", Params: inOrder, Want: checkers.Invalid, Says: "reordered: "},

		// Jepsen passes the first of these, and calls 1 lost in the next three.
		{Name: "+1! +2 *[1,2]", Want: checkers.Invalid, Says: "whose enqueue (process 0, index 1) failed"},
		{Name: "+1 +2 -nil? *[2]", Want: checkers.Valid, Says: "may have taken them"},
		{Name: "+1 +2 -2", Want: checkers.Unknown, Says: "was not drained"},
		{Name: "+1 +2 -2 -nil settled", Want: checkers.Unknown, Says: "was not drained"},
		{Name: "+1 +2 +3 -nil? *[3]", Want: checkers.Invalid, Says: "can have taken only 1"},
		{Name: "+1 +2 -2 *nil? *[]", Want: checkers.Unknown, Says: "may have taken them"},
		{Name: "+1! -nil", Want: checkers.Unknown, Says: "no element was both"},

		{Name: "+nil", Says: "needs a value other than null"},
		{Name: "+1 *5", Says: "line 4: a drain returns a list"},
	}
	for i := range cases {
		cases[i].History = calls(cases[i].Name)
	}
	historytest.Run(t, queue.Model, append(cases, historytest.Case{Name: "a foreign operation", History: "0 :invoke :push 1", Says: `not "push"`}))
}

// fifo is a correct queue, unless it spoils its fifth element.
type fifo struct {
	elements       []history.Value
	made, enqueued int
	spoil          func(elements []history.Value) []history.Value
}

func (q *fifo) Request(r *rand.Rand) (string, history.Value) {
	if q.made++; r.IntN(5) < 3 {
		return "enqueue", history.Of(q.made)
	}
	return "dequeue", history.Null
}

func (q *fifo) Apply(f string, argument history.Value) (history.Value, bool) {
	if f == "enqueue" {
		if q.elements, q.enqueued = append(q.elements, argument), q.enqueued+1; q.enqueued == 5 && q.spoil != nil {
			q.elements = q.spoil(q.elements)
		}
	} else if len(q.elements) > 0 {
		argument, q.elements = q.elements[0], q.elements[1:]
	}
	return argument, true
}

func TestACorrectQueueIsValidAndOneSpoiledElementIsNot(t *testing.T) {
	check := historytest.Checker(t, queue.Model, "duplicates=false", "reordering=false")
	for property, spoil := range map[string]func([]history.Value) []history.Value{
		"":           nil,
		"lost":       func(e []history.Value) []history.Value { return e[:len(e)-1] },
		"duplicate":  func(e []history.Value) []history.Value { return append(e, e[len(e)-1]) },
		"unexpected": func(e []history.Value) []history.Value { return append(e, "-1") },
	} {
		for seed := range uint64(historytest.Scale(200)) {
			q, load := &fifo{spoil: spoil}, historytest.Load{Operations: 60, Clients: 5, Failures: 0.1}
			if spoil == nil {
				load.Timeouts = 0.2
			}
			ops, client := load.Generate(rand.New(rand.NewPCG(seed, 0)), q), history.Process{Client: 1 << 20}
			ops = append(ops, history.Op{Index: len(ops), Process: client, F: "drain"},
				history.Op{Index: len(ops) + 1, Process: client, Type: history.OK, F: "drain", Value: history.List(q.elements...)})
			result := historytest.Judge(t, check, ops)
			if spoil == nil && result.Verdict != checkers.Valid || spoil != nil && (len(result.Violations) != 1 || result.Violations[0].Property != property) {
				t.Fatalf("seed %d: got %+v, want %q", seed, result, property)
			}
		}
	}
}

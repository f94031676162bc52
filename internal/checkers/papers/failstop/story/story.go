// Package story writes histories of named nodes briefly, for tests.
package story

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

var (
	operations = []string{"join", "leave", "mcast", "propose", "abstain", "read"}
	outcomes   = map[string]history.Type{"ok": history.OK, "fail": history.Fail, "info": history.Info}
)

// Parse reads steps with semicolons between them. A node may be followed by /KEY.
//
//	n1 mcast 7     an operation that succeeds at once
//	n1 mcast? 7    its invocation alone
//	n1 ok [VALUE]  completes the node's oldest open operation; also fail and info
//	n1 deliver 7   an event
//	settled        that line
//	@250ms         the time of the lines that follow
func Parse(t testing.TB, steps string) []history.Op {
	t.Helper()
	w := writer{open: map[string][]history.Op{}}
	for step := range strings.SplitSeq(steps, ";") {
		var err error
		switch words := strings.Fields(step); {
		case len(words) == 0:
		case words[0] == history.Settled:
			w.add(history.Op{Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: history.Settled})
		case words[0][0] == '@':
			w.now, err = time.ParseDuration(words[0][1:])
		default:
			err = w.act(words[0], words[1], words[2:])
		}
		if err != nil {
			t.Fatalf("%q: %v", step, err)
		}
	}
	return w.ops
}

type writer struct {
	ops  []history.Op
	now  time.Duration
	open map[string][]history.Op
}

func (w *writer) add(op history.Op) {
	op.Index, op.Time = len(w.ops), w.now
	w.ops = append(w.ops, op)
}

func (w *writer) act(who, verb string, arguments []string) (err error) {
	node, key, _ := strings.Cut(who, "/")
	f, stays := strings.CutSuffix(verb, "?")
	op := history.Op{Process: history.Process{Client: len(w.ops)}, Node: node, F: f, Key: history.Value(key)}
	outcome, completes := outcomes[verb]
	if completes {
		op, w.open[who] = w.open[who][0], w.open[who][1:]
		op.Type = outcome
	}
	if len(arguments) > 0 {
		op.Value, err = history.Parse([]byte(strings.Join(arguments, " ")))
	}
	switch {
	case completes:
	case !slices.Contains(operations, f):
		op.Type, op.Process = history.Info, history.Process{Name: node}
	case stays:
		w.open[who] = append(w.open[who], op)
	default:
		w.add(op)
		op.Type = history.OK
	}
	w.add(op)
	return err
}

// Case is a story and what a model must say of it.
type Case struct {
	Name, Story string
	Params      []string
	// Want is the verdict and then each violated property and broken assumption, with
	// spaces between them; or "error".
	Want string
	// Says is part of the error, the reason or the first violation's message.
	Says string
}

// Run runs each case as a subtest.
func Run(t *testing.T, m model.Model, cases []Case) {
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			result, err := historytest.Checker(t, m, c.Params...)(t.Context(), Parse(t, c.Story))
			got, said := Summary(result), result.Reason
			if err != nil {
				got, said = "error", err.Error()
			} else if len(result.Violations) > 0 {
				said = result.Violations[0].Message
			}
			if got != c.Want || !strings.Contains(said, c.Says) {
				t.Errorf("got %s, %q; want %s, %q", got, said, c.Want, c.Says)
			}
		})
	}
}

// Summary returns a result as Case.Want spells it.
func Summary(result checkers.Result) string {
	words := []string{string(result.Verdict)}
	for _, v := range result.Violations {
		if !slices.Contains(words, v.Property) {
			words = append(words, v.Property)
		}
	}
	for _, a := range result.Assumptions {
		if !a.Held {
			words = append(words, a.Name)
		}
	}
	return strings.Join(words, " ")
}

// Package historytest makes histories for tests and benchmarks, and judges them the slow, obvious way.
package historytest

import (
	"context"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
)

// Parse reads a history in any format that files may have.
func Parse(t testing.TB, text string) []history.Op {
	t.Helper()
	h, err := reader.Read(context.Background(), strings.NewReader(text+"\n"), 0)
	if err != nil {
		t.Fatal(err)
	}
	return h.Ops
}

// Format returns a history as JSON lines.
func Format(ops []history.Op) []byte {
	var text []byte
	for _, op := range ops {
		text = append(op.AppendJSON(text), '\n')
	}
	return text
}

// Checker returns a model's checker for K=V parameters.
func Checker(t testing.TB, m model.Model, pairs ...string) checkers.Checker {
	t.Helper()
	given, err := params.ParsePairs(pairs)
	if err != nil {
		t.Fatal(err)
	}
	values, err := params.Resolve(m.Params, given)
	if err != nil {
		t.Fatal(err)
	}
	check, err := m.New(values)
	if err != nil {
		t.Fatal(err)
	}
	return check
}

// Judge checks a history, and that each violation's witness is invalid by itself.
func Judge(t testing.TB, check checkers.Checker, ops []history.Op) checkers.Result {
	t.Helper()
	result, err := check(context.Background(), ops)
	if err != nil {
		t.Fatalf("%v in\n%s", err, excerpt(ops))
	}
	for _, v := range result.Violations {
		witness := slices.DeleteFunc(slices.Clone(ops), func(op history.Op) bool {
			_, found := slices.BinarySearch(v.Witness, op.Index)
			return !found
		})
		if alone, err := check(context.Background(), witness); err != nil || alone.Verdict != checkers.Invalid {
			t.Fatalf("%s\nThe witness %v alone is %s (%v), in\n%s", v.Message, v.Witness, alone.Verdict, err, excerpt(ops))
		}
	}
	return result
}

func excerpt(ops []history.Op) []byte { return Format(ops[:min(len(ops), 200)]) }

// Case is a history and what a model must say of it.
type Case struct {
	Name string
	// History is in the form of Jepsen's history.txt, with " | " for a line end if that reads better.
	History string
	Params  []string
	// Want is the verdict, or empty if the history must be refused.
	Want checkers.Verdict
	// Says is part of the error, of the reason, or of a violation's "property: message".
	Says string
}

// Run runs each case as a subtest.
func Run(t *testing.T, m model.Model, cases []Case) {
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			check, ops := Checker(t, m, c.Params...), Parse(t, strings.ReplaceAll(c.History, " | ", "\n"))
			if c.Want == "" {
				if _, err := check(t.Context(), ops); err == nil || !strings.Contains(err.Error(), c.Says) {
					t.Fatalf("got the error %v, want one that says %q", err, c.Says)
				}
				return
			}
			result := Judge(t, check, ops)
			said := result.Reason + strings.Join(result.Warnings, "\n")
			for _, v := range result.Violations {
				said += v.Property + ": " + v.Message + "\n"
			}
			if result.Verdict != c.Want || !strings.Contains(said, c.Says) {
				t.Fatalf("got %s, %q; want %s, %q", result.Verdict, said, c.Want, c.Says)
			}
		})
	}
}

// Scale returns how many rounds a property test makes: those given, times FAULTLINE_ROUNDS if that is set.
func Scale(rounds int) int {
	factor, _ := strconv.Atoi(os.Getenv("FAULTLINE_ROUNDS"))
	return rounds * max(1, factor)
}

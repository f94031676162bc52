// Package kv checks that gets, puts and appends of strings are linearizable.
package kv

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is a store of strings that start empty.
var Model = vocabulary.Describe("linearizable get, put and append on strings that start empty", nil,
	func(params.Values) objects.Check { return check })

var vocabulary = objects.Vocabulary{Model: "kv", Operations: []objects.Operation{
	{F: "get", Argument: objects.Nothing}, {F: "put", Argument: objects.Scalar}, {F: "append", Argument: objects.Scalar},
}}

// state stands for the stored string by what the gets can tell of it. It holds the
// string's length, and the range of sorted results that start with it. With the results
// "ab" and "ac", the string "a" is {0, 2, 1} and "ab" is {0, 1, 2}.
//
// All strings that no result starts with, such as "b", are the zero state. Most orders
// of concurrent appends lead there, so the search follows them as one.
type state struct{ first, last, length int32 }

type operation struct {
	kind search.Kind
	text string
	// whole is the state that text alone makes.
	whole    state
	timedOut bool
}

type store struct {
	objects.Object
	operations []operation // one for each call
	results    []string    // sorted and distinct
}

func check(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
	s := &store{Object: o, operations: make([]operation, len(o.Calls))}
	problem := search.Problem[state]{
		Step: s.step, States: s.states, Describe: s.describe, Call: func(i int32) model.Call { return o.Calls[i] },
	}
	classes := search.Classes[operation]{}
	for i, c := range o.Calls {
		if c.Outcome == history.Fail || (c.Outcome != history.OK && c.Invoke.F == "get") {
			continue
		}
		op, err := s.decode(c)
		if err != nil {
			return objects.Outcome{Err: err}
		}
		var class int32
		if op.kind == search.Read {
			s.results = append(s.results, op.text)
		} else {
			class = classes.Of(operation{kind: op.kind, text: op.text})
		}
		s.operations[i], problem.Ops = op, append(problem.Ops, search.NewOp(i, c, op.kind, class))
	}
	if len(s.results) == 0 {
		return search.Unobserved(search.Tried(o, "get"))
	}
	slices.Sort(s.results)
	s.results = slices.Compact(s.results)
	problem.Initial = s.empty()
	for _, op := range problem.Ops {
		s.operations[op.ID].whole = s.extend(s.empty(), s.operations[op.ID].text)
	}
	return problem.Check(ctx, o, quick)
}

func (s *store) decode(c model.Call) (operation, error) {
	op, line, value := operation{kind: search.Total, timedOut: c.Outcome != history.OK}, c.Invoke, s.Argument(c)
	switch c.Invoke.F {
	case "get":
		op.kind, line, value = search.Read, c.Complete, s.Result(c)
	case "put":
		op.kind = search.Overwrite
	}
	var isText bool
	if op.text, isText = value.Text(); !isText && value != history.Null {
		return op, model.Reject(*line, "the model kv holds strings, but this %s has the value %s", line.F, objects.Show(value))
	}
	return op, nil
}

func (s *store) empty() state { return state{last: int32(len(s.results))} }

// extend returns the state after text is appended.
func (s *store) extend(from state, text string) state {
	candidates := s.results[from.first:from.last]
	first := sort.Search(len(candidates), func(i int) bool { return candidates[i][from.length:] >= text })
	candidates = candidates[first:]
	count := sort.Search(len(candidates), func(i int) bool { return !strings.HasPrefix(candidates[i][from.length:], text) })
	if count == 0 {
		return state{}
	}
	return state{from.first + int32(first), from.first + int32(first+count), from.length + int32(len(text))}
}

func (s *store) step(from state, i int32) (state, bool) {
	op := &s.operations[i]
	to := op.whole
	switch op.kind {
	case search.Read:
		return from, from == to
	case search.Total:
		to = s.extend(from, op.text)
	}
	// An update that timed out and was never seen might as well not have happened.
	return to, !op.timedOut || to != state{}
}

// states returns the zero state, and each prefix from which these appends can reach a get's result.
func (s *store) states(ops []search.Op) []state {
	states, seen := []state{{}}, map[state]bool{{}: true}
	var appended []string
	for _, op := range ops {
		if op.Kind == search.Total && s.operations[op.ID].text != "" {
			appended = append(appended, s.operations[op.ID].text)
		}
	}
	var addStarts func(text string)
	addStarts = func(text string) {
		if start := s.extend(s.empty(), text); !seen[start] {
			states, seen[start] = append(states, start), true
			for _, suffix := range appended {
				if shorter, ok := strings.CutSuffix(text, suffix); ok {
					addStarts(shorter)
				}
			}
		}
	}
	for _, op := range ops {
		if op.Kind == search.Read {
			addStarts(s.operations[op.ID].text)
		}
	}
	return states
}

// describe shows the end of a long string, since that is where appends differ.
func (s *store) describe(i int32) string {
	const maxShown = 40
	c, text := s.Calls[i], []rune(s.operations[i].text)
	if len(text) > maxShown {
		text = append([]rune("…"), text[len(text)-maxShown:]...)
	}
	return fmt.Sprintf("the %s of %s %s", c.Invoke.F, history.Text(string(text)), objects.Who(c))
}

// Package objects splits a history into the independent objects that its keys
// name, and checks them side by side.
package objects

import (
	"context"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Keyed is the parameter that says whether values are Jepsen's [key value] pairs.
var Keyed = params.Spec{
	Name: "keyed", Kind: params.Bool,
	Doc: "whether values are [key value] pairs; by default their shape decides",
}

// bytesPerLine is about what the tables of a check take. They are made too fast for the limit to stop them.
const bytesPerLine = 56

// Operation is something that a model's clients may do.
type Operation struct {
	F        string
	Argument Shape
}

// Vocabulary is what a model's clients may do.
type Vocabulary struct {
	Model      string
	Aliases    []string
	Operations []Operation
}

// Describe returns the model that has these parameters and Keyed, and checks each object alone.
func (v Vocabulary) Describe(doc string, specs []params.Spec, newCheck func(params.Values) Check) model.Model {
	return model.Model{
		Name: v.Model, Aliases: v.Aliases, Doc: doc, Params: append(specs, Keyed),
		New: func(p params.Values) (checkers.Checker, error) {
			check := newCheck(p)
			return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
				if err := budget.Reserve(ctx, bytesPerLine*uint64(len(ops))); err != nil {
					return checkers.Result{Verdict: checkers.Unknown, Reason: budget.Explain(err, "once the history was read")}, nil
				}
				all, err := v.split(ops, p)
				if err != nil {
					return checkers.Result{}, err
				}
				return Judge(ctx, all, check)
			}, nil
		},
	}
}

// Object holds the calls on one key, in order of invocation.
type Object struct {
	Key   history.Value
	Calls []model.Call
	// History is the whole history, with the lines of nodes and of the nemesis.
	History []history.Op
	// Settled is the position of the settled line, or model.Never.
	Settled int
	// wrapped says that the calls' values are [key value] pairs.
	wrapped bool
}

// IsFinal reports whether the call began after the system had settled.
func (o Object) IsFinal(c model.Call) bool { return c.Start > o.Settled || c.Invoke.Final }

// Request returns the value of the call's invocation.
func (o Object) Request(c model.Call) history.Value { return o.unwrap(c.Invoke.Value) }

// Argument returns what the call was invoked with. Some clients record it only on success.
func (o Object) Argument(c model.Call) history.Value {
	argument := o.Request(c)
	if argument == history.Null && c.Outcome == history.OK {
		return o.Result(c)
	}
	return argument
}

// Result returns what a successful call returned.
func (o Object) Result(c model.Call) history.Value { return o.unwrap(c.Complete.Value) }

func (o Object) unwrap(v history.Value) history.Value {
	if o.wrapped {
		_, v, _ = Pair(v)
	}
	return v
}

// split returns the history's objects in order of first use. It leaves out the
// operations that change the membership, and rejects any other that is foreign.
func (v Vocabulary) split(ops []history.Op, p params.Values) ([]Object, error) {
	calls, err := model.Calls(ops)
	if err != nil {
		return nil, err
	}
	calls = slices.DeleteFunc(calls, func(c model.Call) bool { return IsMembership(c.Invoke.F) })
	for _, c := range calls {
		if _, known := v.shapeOf(c.Invoke.F); !known {
			return nil, v.foreign(*c.Invoke)
		}
	}
	wrapped := p.Bool(Keyed.Name)
	if !p.Has(Keyed.Name) {
		if wrapped, err = v.looksWrapped(calls); err != nil {
			return nil, err
		}
	}
	return Group(ops, calls, wrapped)
}

// IsMembership reports whether f is an operation that churn adds to any workload.
func IsMembership(f string) bool { return f == "join" || f == "leave" }

func (v Vocabulary) shapeOf(f string) (Shape, bool) {
	for _, operation := range v.Operations {
		if operation.F == f {
			return operation.Argument, true
		}
	}
	return Anything, false
}

func (v Vocabulary) foreign(op history.Op) error {
	var names []string
	for _, operation := range v.Operations {
		names = append(names, operation.F)
	}
	return model.Reject(op, "the operation %q does not belong to the model %s, which has %s",
		text.Shorten(op.F, maxShown), v.Model, strings.Join(names, ", "))
}

// Group sorts a history's calls into objects by key, in order of first use. If wrapped, their values are [key value] pairs.
func Group(ops []history.Op, calls []model.Call, wrapped bool) ([]Object, error) {
	var all []Object
	var sizes []int
	numbers := map[history.Value]int32{}
	owners := make([]int32, len(calls))
	var number int32
	settled := model.SettledAt(ops)
	for i, c := range calls {
		key, err := keyOf(c, wrapped)
		if err != nil {
			return nil, err
		}
		if i == 0 || key != all[number].Key {
			var seen bool
			if number, seen = numbers[key]; !seen {
				number = int32(len(all))
				numbers[key], sizes = number, append(sizes, 0)
				all = append(all, Object{Key: key, History: ops, Settled: settled, wrapped: wrapped})
			}
		}
		owners[i] = number
		sizes[number]++
	}
	if len(all) == 1 {
		all[0].Calls = calls
		return all, nil
	}
	room := make([]model.Call, len(calls))
	for i, size := range sizes {
		all[i].Calls, room = room[:0:size], room[size:]
	}
	for i, c := range calls {
		all[owners[i]].Calls = append(all[owners[i]].Calls, c)
	}
	return all, nil
}

func keyOf(c model.Call, wrapped bool) (history.Value, error) {
	key := c.Invoke.Key
	if c.Outcome == history.OK && c.Complete.Key != history.Null && c.Complete.Key != key {
		if key != history.Null {
			return key, otherKey(c, c.Complete.Key, key)
		}
		key = c.Complete.Key
	}
	if !wrapped {
		return key, nil
	}
	inner, _, ok := Pair(c.Invoke.Value)
	if !ok {
		return key, notPair(*c.Invoke)
	}
	if c.Outcome == history.OK {
		if completed, _, ok := Pair(c.Complete.Value); !ok {
			return key, notPair(*c.Complete)
		} else if completed != inner {
			return key, otherKey(c, completed, inner)
		}
	}
	if key != history.Null {
		return history.List(key, inner), nil
	}
	return inner, nil
}

func otherKey(c model.Call, completed, invoked history.Value) error {
	return model.Reject(*c.Complete, "process %s completes a %s of key %s, but it invoked one of key %s",
		c.Invoke.Process, c.Invoke.F, Show(completed), Show(invoked))
}

func notPair(op history.Op) error {
	return model.Reject(op, "the value %s is not a [key value] pair; if the history has no such pairs, give --param keyed=false", Show(op.Value))
}

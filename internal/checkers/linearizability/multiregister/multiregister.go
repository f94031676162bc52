// Package multiregister checks that transactions over several registers are linearizable.
package multiregister

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is a set of registers that a txn reads and writes atomically.
var Model = vocabulary.Describe("linearizable transactions that read and write several registers",
	[]params.Spec{objects.Initial, objects.NilRead}, newCheck)

// Some of Jepsen's tests call a transaction that only reads "read", and the others "write".
var vocabulary = objects.Vocabulary{Model: "multi-register", Operations: []objects.Operation{
	{F: "txn", Argument: objects.Steps}, {F: "read", Argument: objects.Steps}, {F: "write", Argument: objects.Steps},
}}

const (
	// A state holds each register's value number, in so many bytes.
	valueBytes = 4
	// unread is the number of every value that no transaction reads.
	unread = "\x00\x00\x00\x00"
	// maxStates bounds how many states a window may start from.
	maxStates = 4096
)

// access is one step of a transaction.
type access struct {
	write      bool
	key, value history.Value
	// offset is the register's place in a state, and number is the value's number.
	offset int
	number string
}

type registers struct {
	objects.Object
	transactions [][]access // one for each call
	size         int        // of a state
}

func newCheck(p params.Values) objects.Check {
	initial, nilIsAny := objects.InitialValue(p), p[objects.NilRead.Name] == "any"
	return func(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
		r := &registers{Object: o, transactions: make([][]access, len(o.Calls))}
		for i, c := range o.Calls {
			var err error
			if r.transactions[i], err = r.decode(c, nilIsAny); err != nil {
				return objects.Outcome{Err: err}
			}
		}
		if !r.hasReads() && !search.Succeeded(o, "read") {
			return search.Unobserved(r.triedToRead())
		}
		problem := search.Problem[string]{
			Initial: r.number(initial), Step: r.step, States: r.states, Describe: r.describe, Source: r.source,
			Call: func(i int32) model.Call { return o.Calls[i] },
		}
		classes := search.Classes[string]{}
		for i, c := range o.Calls {
			if kind := r.kindOf(r.transactions[i]); len(r.transactions[i]) > 0 {
				problem.Ops = append(problem.Ops, search.NewOp(i, c, kind, classes.Of(effectOf(r.transactions[i]))))
			}
		}
		return problem.Check(ctx, o, quick)
	}
}

func (r *registers) hasReads() bool {
	return slices.ContainsFunc(r.transactions, func(steps []access) bool {
		return slices.ContainsFunc(steps, func(a access) bool { return !a.write })
	})
}

// triedToRead reports whether any call, whatever its outcome, has a step that reads.
func (r *registers) triedToRead() bool {
	return search.Tried(r.Object, "read") || slices.ContainsFunc(r.Calls, func(c model.Call) bool {
		steps, _ := r.Argument(c).List()
		return slices.ContainsFunc(steps, func(step history.Value) bool { return strings.HasPrefix(strings.ToLower(string(step)), `["r`) })
	})
}

// decode returns the steps of a call that say something: those of a failed one do not, nor unanswered reads.
func (r *registers) decode(c model.Call, nilIsAny bool) ([]access, error) {
	line, value := c.Invoke, r.Argument(c)
	if c.Outcome == history.OK && r.Result(c) != history.Null {
		line, value = c.Complete, r.Result(c)
	}
	steps, ok := value.List()
	if !ok && (value != history.Null || line.F != "read") {
		return nil, model.Reject(*line, "a transaction needs a list of steps, not %s", objects.Show(value))
	}
	var accesses []access
	for _, step := range steps {
		parts, _ := step.List()
		if len(parts) != 3 {
			return nil, model.Reject(*line, "a step must be [read key value] or [write key value], not %s", objects.Show(step))
		}
		switch f, _ := parts[0].Text(); strings.ToLower(f) {
		case "w", "write":
			accesses = append(accesses, access{write: true, key: parts[1], value: parts[2]})
		case "r", "read":
			if line == c.Complete && (!nilIsAny || parts[2] != history.Null) {
				accesses = append(accesses, access{key: parts[1], value: parts[2]})
			}
		default:
			return nil, model.Reject(*line, "the step %s is neither a read nor a write", objects.Show(step))
		}
	}
	if c.Outcome == history.Fail {
		return nil, nil
	}
	return accesses, nil
}

// number fills in the accesses' offsets and numbers, and returns the initial state.
func (r *registers) number(initial history.Value) string {
	type cell struct{ key, value history.Value }
	keys, numbers := search.Classes[history.Value]{}, map[cell]string{}
	for _, accesses := range r.transactions {
		for _, a := range accesses {
			if _, known := numbers[cell{a.key, a.value}]; !known && !a.write {
				numbers[cell{a.key, a.value}] = string(binary.BigEndian.AppendUint32(nil, uint32(len(numbers)+1)))
			}
		}
	}
	numberOf := func(key, value history.Value) string { return max(unread, numbers[cell{key, value}]) }
	var state []byte
	for _, accesses := range r.transactions {
		for i := range accesses {
			a := &accesses[i]
			if a.offset, a.number = valueBytes*int(keys.Of(a.key)), numberOf(a.key, a.value); a.offset == len(state) {
				state = append(state, numberOf(a.key, initial)...)
			}
		}
	}
	r.size = len(state)
	return string(state)
}

func (r *registers) kindOf(accesses []access) search.Kind {
	written := map[int]bool{}
	reads := false
	for _, a := range accesses {
		if reads = reads || !a.write; a.write {
			written[a.offset] = true
		}
	}
	switch {
	case len(written) == 0:
		return search.Read
	case reads:
		return search.Update
	case len(written)*valueBytes == r.size:
		return search.Overwrite
	}
	return search.Total
}

func effectOf(accesses []access) string {
	var effect []byte
	for _, a := range accesses {
		effect = fmt.Appendf(effect, "%t%d:%s", a.write, a.offset, a.number)
	}
	return string(effect)
}

func (r *registers) step(state string, i int32) (string, bool) {
	for _, a := range r.transactions[i] {
		if state[a.offset:a.offset+valueBytes] == a.number {
			continue
		}
		if !a.write {
			return state, false
		}
		state = a.storeIn(state)
	}
	return state, true
}

func (a access) storeIn(state string) string {
	return state[:a.offset] + a.number + state[a.offset+valueBytes:]
}

// states returns every combination of the values that the operations read.
func (r *registers) states(ops []search.Op) []string {
	read := map[int][]access{}
	var offsets []int
	for _, op := range ops {
		for _, a := range r.transactions[op.ID] {
			if !a.write && !slices.Contains(read[a.offset], a) {
				if read[a.offset] = append(read[a.offset], a); len(read[a.offset]) == 1 {
					offsets = append(offsets, a.offset)
				}
			}
		}
	}
	states := []string{strings.Repeat(unread, r.size/valueBytes)}
	for _, offset := range offsets {
		if len(states)*(1+len(read[offset])) > maxStates {
			return nil
		}
		for _, state := range states {
			for _, a := range read[offset] {
				states = append(states, a.storeIn(state))
			}
		}
	}
	return states
}

// source returns the last transaction before this one's end that wrote something which it read.
func (r *registers) source(reader int32) (int32, bool) {
	for i, c := range slices.Backward(r.Calls) {
		for _, a := range r.transactions[i] {
			wrote := a.write
			if a.write = false; wrote && c.Start < r.Calls[reader].End && slices.Contains(r.transactions[reader], a) {
				return int32(i), true
			}
		}
	}
	return 0, false
}

func (r *registers) describe(i int32) string {
	const maxSteps = 4
	var steps []string
	for n, a := range r.transactions[i] {
		verb := "read"
		if a.write {
			verb = "wrote"
		}
		if n == maxSteps {
			steps = append(steps, "more")
			break
		}
		steps = append(steps, fmt.Sprintf("%s %s = %s", verb, objects.Show(a.key), objects.Show(a.value)))
	}
	return fmt.Sprintf("the transaction that %s %s", strings.Join(steps, " and "), objects.Who(r.Calls[i]))
}

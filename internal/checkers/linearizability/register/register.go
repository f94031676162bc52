// Package register checks that reads, writes and compare-and-sets are linearizable.
//
// Each key goes through up to three checks, the cheapest first:
//
//   - One pass finds the plain violations: a value that nothing wrote, and one that
//     had certainly been overwritten (observations.go).
//   - If no value is written twice, sorting decides the rest (chains.go).
//   - Otherwise package search does.
//
// An access is a call that may have taken effect. Values are numbered, and an access
// goes from the value that it saw to the value that it wrote.
package register

import (
	"context"
	"math"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is the linearizable compare-and-set register.
var Model = vocabulary.Describe("linearizable read, write and cas", []params.Spec{objects.Initial, objects.NilRead}, newCheck)

var vocabulary = objects.Vocabulary{Model: "register", Aliases: []string{"cas-register", "lin-kv"}, Operations: []objects.Operation{
	{F: "read", Argument: objects.Nothing}, {F: "write"}, {F: "cas", Argument: objects.FromTo},
}}

func newCheck(p params.Values) objects.Check {
	start, nilIsAny := objects.InitialValue(p), p[objects.NilRead.Name] == "any"
	return func(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
		r, err := decode(o, start, nilIsAny)
		if err != nil {
			return objects.Outcome{Err: err}
		}
		if !search.Succeeded(o, "read", "cas") {
			return search.Unobserved(search.Tried(o, "read"))
		}
		violations := r.checkObservations()
		if len(violations) == 0 && !r.hasUniqueValues() {
			return r.search(ctx, quick)
		}
		if len(violations) == 0 {
			violations = r.checkChains()
		}
		return objects.Outcome{Violations: violations}
	}
}

const (
	none    int32 = -1
	never   int32 = math.MaxInt32
	initial int32 = 0 // the number of the initial value
)

// access is a call that may have taken effect. Values are numbered. A read has
// only from, a write has only to, and a compare-and-set has both.
type access struct {
	call       int32
	start, end int32
	from, to   int32
}

func (a access) completed() bool { return a.end != never }

// leaves returns the value that the register holds just after the access.
func (a access) leaves() int32 {
	if a.to != none {
		return a.to
	}
	return a.from
}

// register is the history of one key.
type register struct {
	objects.Object
	accesses []access // in order of invocation
	values   []history.Value
}

func decode(o objects.Object, start history.Value, nilIsAny bool) (*register, error) {
	r := &register{Object: o, accesses: budget.Large[access](len(o.Calls)), values: budget.Large[history.Value](len(o.Calls) + 1)}
	numbers := numbering{r: r, limit: 4*len(o.Calls) + 16, other: map[history.Value]int32{}}
	numbers.of(start)
	for i, c := range o.Calls {
		a := access{call: int32(i), start: int32(c.Start), end: int32(min(c.End, int(never))), from: none, to: none}
		switch c.Invoke.F {
		case "read":
			if c.Outcome != history.OK || (nilIsAny && o.Result(c) == history.Null) {
				continue
			}
			a.from = numbers.of(o.Result(c))
		case "write":
			if c.Outcome == history.Fail {
				continue
			}
			a.to = numbers.of(o.Argument(c))
		default:
			from, to, ok := objects.Pair(o.Argument(c))
			if !ok {
				return nil, model.Reject(*c.Invoke, "a cas needs the value [from to], not %s", objects.Show(o.Argument(c)))
			}
			if c.Outcome == history.Fail || (from == to && c.Outcome != history.OK) {
				continue
			}
			if a.from = numbers.of(from); from != to {
				a.to = numbers.of(to)
			}
		}
		r.accesses = append(r.accesses, a)
	}
	return r, nil
}

// numbering gives each value of a register a number. Most histories write small
// natural numbers, for which a table is much faster than a map.
type numbering struct {
	r     *register
	small []int32 // the value's number plus one
	limit int
	other map[history.Value]int32
}

func (n *numbering) of(v history.Value) int32 {
	next := int32(len(n.r.values))
	if i := smallNatural(v); i >= 0 && i < n.limit {
		if i >= len(n.small) {
			n.small = append(n.small, make([]int32, i+1-len(n.small))...)
		}
		if n.small[i] != 0 {
			return n.small[i] - 1
		}
		n.small[i] = next + 1
	} else {
		if number, ok := n.other[v]; ok {
			return number
		}
		n.other[v] = next
	}
	n.r.values = append(n.r.values, v)
	return next
}

// smallNatural returns the number of up to nine digits that v holds, or -1.
func smallNatural(v history.Value) int {
	if len(v) == 0 || len(v) > 9 {
		return -1
	}
	n := 0
	for i := range len(v) {
		if v[i]-'0' > 9 {
			return -1
		}
		n = n*10 + int(v[i]-'0')
	}
	return n
}

// perValue returns a table with an entry for each value, all set to none.
func (r *register) perValue() []int32 {
	table := make([]int32, len(r.values))
	for i := range table {
		table[i] = none
	}
	return table
}

func (r *register) hasUniqueValues() bool {
	written := make([]bool, len(r.values))
	written[initial] = true
	for _, a := range r.accesses {
		if a.to != none {
			if written[a.to] {
				return false
			}
			written[a.to] = true
		}
	}
	return true
}

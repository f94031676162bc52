package search

import (
	"math"

	"github.com/faultline/faultline/internal/checkers/model"
)

// Never is the End of an operation that timed out.
const Never int32 = math.MaxInt32

// Kind is what the search may assume of an operation.
type Kind uint8

// The kinds.
const (
	// Update may change the state, and may be illegal in some states, like a compare-and-set.
	Update Kind = iota
	// Read never changes the state.
	Read
	// Total is legal in every state, like an append.
	Total
	// Overwrite is legal in every state, and its result does not depend on the state, like a write.
	Overwrite
)

// Op is a call that may have taken effect.
type Op struct {
	// ID is what the Problem's functions know the operation by.
	ID int32
	// Start and End are positions in the history.
	Start, End int32
	// Class is a small number that operations share if they have the same effect.
	Class int32
	// Until is, for an operation that timed out, the last position at which anything could see its effect.
	Until int32
	Kind  Kind

	// optional says that the operation need not take effect, although it has an End.
	optional bool
	// reusable says that an operation which timed out may take effect any number of times.
	reusable bool
}

// NewOp returns the Op of a call.
func NewOp(id int, c model.Call, kind Kind, class int32) Op {
	return Op{ID: int32(id), Start: int32(c.Start), End: int32(min(c.End, int(Never))), Class: class, Until: Never, Kind: kind}
}

// Problem is one object's history and specification, with states of type S.
type Problem[S comparable] struct {
	// Ops is in order of invocation.
	Ops     []Op
	Initial S
	// Step returns the state after an operation, and whether it is legal.
	Step func(state S, id int32) (S, bool)
	// States, if set, lists the states from which a window of these operations is checked.
	// Every other state must behave like one of them. It returns nil if there are too many.
	States func(ops []Op) []S

	// Call returns the call of an operation.
	Call func(id int32) model.Call
	// Describe names an operation, as in "the write of 3 (process 1, index 7)".
	Describe func(id int32) string
	// Source, if set, returns an operation that helps a reader to understand this one.
	Source func(id int32) (int32, bool)
}

// Classes numbers the distinct effects of operations.
type Classes[K comparable] map[K]int32

// Of returns the class of an effect.
func (c Classes[K]) Of(effect K) int32 {
	class, ok := c[effect]
	if !ok {
		class = int32(len(c))
		c[effect] = class
	}
	return class
}

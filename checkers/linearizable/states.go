package linearizable

import (
	"slices"

	"github.com/anishathalye/porcupine"
)

const (
	maxRemembered = 1 << 14
	maxPerHash    = 256
)

// states lets the search compare with == the states of a model that has Equal,
// by giving equal ones the same pointer. To bound memory it forgets old states;
// one that comes back gets a new pointer, which costs work but never a verdict.
type states struct {
	equal      func(a, b any) bool
	hash       func(any) uint64
	byHash     map[uint64][]*any
	remembered int
}

func newStates(m porcupine.Model) *states {
	return &states{equal: m.Equal, hash: m.Hash, byHash: map[uint64][]*any{}}
}

func (s *states) unwrap(wrapped any) any {
	if s.equal == nil {
		return wrapped
	}
	return *wrapped.(*any)
}

// wrap returns the search's form of a state. Most steps leave the state as it was before, which is nil at the start.
func (s *states) wrap(before, state any) any {
	switch {
	case s.equal == nil:
		return state
	case before != nil && s.equal(s.unwrap(before), state):
		return before
	}
	var hash uint64
	if s.hash != nil {
		hash = s.hash(state)
	}
	known := s.byHash[hash]
	for _, candidate := range slices.Backward(known) {
		if s.equal(*candidate, state) {
			return candidate
		}
	}
	if s.remembered++; s.remembered > maxRemembered {
		clear(s.byHash)
		s.remembered = 0
	}
	fresh := new(state)
	s.byHash[hash] = append(known[max(0, len(known)-maxPerHash):], fresh)
	return fresh
}

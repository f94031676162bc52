package shrink

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
)

// turns returns the numbers of the turns whose invocations pass the test.
func (f failure) turns(passes func(history.Op) bool) []int {
	var numbers []int
	for _, turn := range f.Turns {
		if turn.Index < len(f.History) && passes(f.History[turn.Index]) {
			numbers = append(numbers, turn.Turn)
		}
	}
	slices.Sort(numbers)
	return numbers
}

func (s *search) tryTurns(numbers []int) bool {
	return s.try(func(t *spec.Test) { t.Turns = spec.TurnsOf(numbers) })
}

// focusTurns guesses that only the witness's own operations matter, or else those on its keys.
func (s *search) focusTurns() {
	keys, lines := map[history.Value]bool{}, map[int]bool{}
	for _, line := range s.best.witness() {
		keys[line.Key], lines[line.Index] = true, true
	}
	for _, matters := range []func(history.Op) bool{
		func(op history.Op) bool { return lines[op.Index] },
		func(op history.Op) bool { return keys[op.Key] },
	} {
		if guess := s.best.turns(matters); len(guess) > 0 && len(guess) < len(s.best.Turns) && s.tryTurns(guess) {
			return
		}
	}
}

func (s *search) removeTurns() {
	minimise(s.best.turns(func(history.Op) bool { return true }), s.tryTurns, s.over)
}

func (s *search) removeClients() {
	for _, clients := range smaller(s.best.plan.Test.Clients) {
		if s.try(func(t *spec.Test) { t.Clients = clients }) {
			return
		}
	}
}

// slowClients halves the rate. Choosing single turns would be useless in real
// time, where a turn meets a different state in every run.
func (s *search) slowClients() {
	const leastRate = 25 // with less, a short fault may meet too few operations
	for s.best.plan.Test.Rate >= 2*leastRate && s.best.plan.Test.Turns == nil && s.try(func(t *spec.Test) { t.Rate /= 2 }) {
	}
}

package mutex

import (
	"math/rand/v2"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

func TestCases(t *testing.T) {
	const acquire, release = "0 :invoke :acquire nil | 0 :ok :acquire nil | ", "0 :invoke :release nil | 0 :ok :release nil | "
	historytest.Run(t, Model, []historytest.Case{
		{Name: "in turn", History: acquire + release + acquire, Want: checkers.Valid},
		{Name: "held twice", History: acquire + acquire, Want: checkers.Invalid, Says: "held twice"},
		{Name: "a release may have happened", History: acquire + "1 :invoke :release nil | " + acquire, Want: checkers.Valid},
		{Name: "never held", History: release, Want: checkers.Invalid},
	})
}

type lock struct{ held bool }

func (*lock) Request(r *rand.Rand) (string, history.Value) {
	return []string{"acquire", "release"}[r.IntN(2)], history.Null
}

func (l *lock) Apply(f string, _ history.Value) (history.Value, bool) {
	legal := l.held == (f == "release")
	l.held = l.held != legal
	return history.Null, legal
}

func TestAgreesWithOracles(t *testing.T) {
	step := func(state history.Value, c model.Call) (history.Value, bool) {
		if c.Invoke.F == "acquire" {
			return "true", state == history.Null
		}
		return history.Null, state != history.Null
	}
	historytest.Agree(t, historytest.Checker(t, Model), step, 2000, func(*rand.Rand) historytest.Object { return &lock{} })
}

package multiregister

import (
	"math/rand/v2"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

func TestCases(t *testing.T) {
	const write = "0 :invoke :txn [[:w :x 1] [:w :y 1]] | 1 :invoke :txn [[:r :x nil] [:r :y nil]] | "
	historytest.Run(t, Model, []historytest.Case{
		{Name: "all", History: write + "1 :ok :txn [[:r :x 1] [:r :y 1]]", Want: checkers.Valid},
		{Name: "half", History: write + "1 :ok :txn [[:r :x 1] [:r :y nil]]", Want: checkers.Invalid, Says: `read "x" = 1 and read "y" = null`},
		{Name: "null matches anything", History: write + "1 :ok :txn [[:r :x 1] [:r :y nil]]", Params: []string{"nil-read=any"}, Want: checkers.Valid},
		{Name: "initial", History: write + "1 :ok :txn [[:read :x 0] [:read :y 0]]", Params: []string{"initial=0"}, Want: checkers.Valid},
		{Name: "an append", History: "0 :invoke :txn [[:append :x 1]]", Says: "neither a read nor a write"},
	})
}

type cells struct {
	values [3]history.Value
	keys   int
}

func (c *cells) Request(r *rand.Rand) (string, history.Value) {
	steps := make([]history.Value, 1+r.IntN(3))
	for i := range steps {
		key := history.Of(r.IntN(c.keys))
		if steps[i] = history.List(`"r"`, key, history.Null); r.IntN(2) == 0 {
			steps[i] = history.List(`"w"`, key, history.Of(r.IntN(3)))
		}
	}
	return "txn", history.List(steps...)
}

func (c *cells) Apply(_ string, argument history.Value) (history.Value, bool) {
	steps, _ := argument.List()
	for i, step := range steps {
		parts, _ := step.List()
		key, _ := parts[1].Int()
		if parts[0] == `"w"` {
			c.values[key] = parts[2]
		}
		steps[i] = history.List(parts[0], parts[1], c.values[key])
	}
	return history.List(steps...), true
}

func TestAgreesWithOracles(t *testing.T) {
	step := func(state history.Value, call model.Call) (history.Value, bool) {
		var c cells
		values, _ := state.List()
		copy(c.values[:], values)
		result, _ := c.Apply("txn", call.Invoke.Value)
		return history.List(c.values[:]...), call.Outcome != history.OK || result == call.Complete.Value
	}
	historytest.Agree(t, historytest.Checker(t, Model), step, 800, func(r *rand.Rand) historytest.Object { return &cells{keys: 1 + r.IntN(3)} })
}

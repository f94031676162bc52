package kv

import (
	"math/rand/v2"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/model"
)

func TestCases(t *testing.T) {
	const appends = `0 :invoke :append "a" | 1 :invoke :append "b" | 0 :ok :append "a" | 1 :ok :append "b" | `
	get := func(text string) string { return "2 :invoke :get nil | 2 :ok :get " + text + " | " }
	historytest.Run(t, Model, []historytest.Case{
		{Name: "either order", History: get(`""`) + appends + get(`"ba"`), Want: checkers.Valid},
		{Name: "both orders", History: appends + get(`"ba"`) + get(`"ab"`), Want: checkers.Invalid, Says: `get of "ab"`},
		{Name: "a lost append", History: appends + get(`"a"`), Want: checkers.Invalid},
		{Name: "an append applied twice", History: appends + get(`"aba"`), Want: checkers.Invalid},
		{Name: "no string", History: "0 :invoke :put 1", Says: "line 1: the model kv holds strings"},
	})
}

type cell struct {
	text  string
	words []string
}

func (c *cell) Request(r *rand.Rand) (string, history.Value) {
	f := []string{"get", "get", "put", "append", "append"}[r.IntN(5)]
	if f == "get" {
		return f, history.Null
	}
	return f, history.Text(c.words[r.IntN(len(c.words))])
}

func (c *cell) Apply(f string, argument history.Value) (history.Value, bool) {
	switch text, _ := argument.Text(); f {
	case "get":
		return history.Text(c.text), true
	case "put":
		c.text = text
	default:
		c.text += text
	}
	return argument, true
}

func TestAgreesWithOracles(t *testing.T) {
	step := func(state history.Value, c model.Call) (history.Value, bool) {
		switch text, _ := c.Invoke.Value.Text(); {
		case c.Invoke.F == "put":
			return history.Value(text), true
		case c.Invoke.F == "append":
			return state + history.Value(text), true
		case c.Outcome != history.OK:
			return state, true
		}
		text, _ := c.Complete.Value.Text()
		return state, text == string(state)
	}
	historytest.Agree(t, historytest.Checker(t, Model), step, 1500, func(r *rand.Rand) historytest.Object {
		return &cell{words: []string{"a", "b", "ab", "", "c", "d"}[:1+r.IntN(6)]}
	})
}

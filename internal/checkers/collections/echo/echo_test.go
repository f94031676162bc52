package echo

import (
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

func TestCases(t *testing.T) {
	const hello, timeout = `0 :invoke :echo "hello" | `, `1 :invoke :echo "a" | 1 :info :echo "a" :net-timeout | `
	historytest.Run(t, Model, []historytest.Case{
		{Name: "the same", History: hello + `0 :ok :echo "hello"`, Want: checkers.Valid},
		{Name: "another", History: hello + `0 :ok :echo "hullo"`, Want: checkers.Invalid, Says: `returned "hullo"`},
		{Name: "null", History: "0 :invoke :echo nil | 0 :ok :echo 1", Want: checkers.Invalid},
		{Name: "Maelstrom's body", History: hello + `0 :ok :echo {:type "echo_ok" :echo "hello" :in_reply_to 1}`, Want: checkers.Valid},
		{Name: "Maelstrom's wrong body", History: hello + `0 :ok :echo {:type "echo_ok" :echo "a"}`, Want: checkers.Invalid},
		{Name: "a timeout", History: timeout + hello + `0 :ok :echo "hello"`, Want: checkers.Valid},
		{Name: "a timeout where all must answer", History: timeout, Params: []string{"answer-all=true"}, Want: checkers.Invalid, Says: "net-timeout"},
	})
}

package uniqueids

import (
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
)

func TestCases(t *testing.T) {
	generate := func(outcome string) string { return "0 :invoke :generate nil | 0 " + outcome + " | " }
	historytest.Run(t, Model, []historytest.Case{
		{Name: "distinct", History: generate(":ok :generate 1") + generate(`:ok :generate "1"`), Want: checkers.Valid},
		{Name: "equal", History: generate(":ok :generate {:a 1 :b 2}") + generate(":ok :generate 3") + generate(":ok :generate {:b 2 :a 1}"),
			Want: checkers.Invalid, Says: "(process 0, index 1) and again (process 0, index 5)"},
		{Name: "pairs are ids", History: generate(`:ok :generate ["n1" 1]`) + generate(`:ok :generate ["n2" 1]`), Want: checkers.Valid},
		{Name: "not acknowledged", History: generate(":ok :generate 1") + generate(":info :generate 1"), Want: checkers.Valid},
		{Name: "timeouts only", History: generate(":info :generate nil"), Want: checkers.Unknown},
	})
}

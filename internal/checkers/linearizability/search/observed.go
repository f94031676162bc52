package search

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// Unobserved is the outcome for an object whose state no operation saw. Blind
// writes have an order whatever the system did, so they alone make no history valid.
var Unobserved = objects.Outcome{Idle: true, Undecided: "no read succeeded, so nothing shows what was stored"}

// Succeeded reports whether a call of one of the named operations succeeded on the object.
func Succeeded(o objects.Object, names ...string) bool {
	return slices.ContainsFunc(o.Calls, func(c model.Call) bool { return c.Outcome == history.OK && slices.Contains(names, c.Invoke.F) })
}

package search

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// Unobserved is the outcome for an object whose state no operation saw. Blind writes
// have an order whatever the system did. Reads that all failed leave the history
// unjudged, while one that never tries a read is valid, with a warning.
func Unobserved(triedToRead bool) objects.Outcome {
	const doubt = "no read succeeded, so nothing shows what was stored"
	if triedToRead {
		return objects.Outcome{Idle: true, Undecided: doubt}
	}
	return objects.Outcome{Idle: true, IdleWarning: doubt}
}

// Tried reports whether one of the named operations was invoked on the object.
func Tried(o objects.Object, names ...string) bool {
	return slices.ContainsFunc(o.Calls, func(c model.Call) bool { return slices.Contains(names, c.Invoke.F) })
}

// Succeeded reports whether a call of one of the named operations succeeded on the object.
func Succeeded(o objects.Object, names ...string) bool {
	return slices.ContainsFunc(o.Calls, func(c model.Call) bool { return c.Outcome == history.OK && slices.Contains(names, c.Invoke.F) })
}

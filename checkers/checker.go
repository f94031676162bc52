// Package checkers defines what a checker is, a pure function from a history to
// a result, and the parts of that result.
package checkers

import (
	"context"

	"github.com/faultline/faultline/checkers/history"
)

// Checker judges a history against one specification. It must not change the
// history. It returns Unknown when ctx ends first, and an error only for a
// history that does not belong to its specification.
type Checker func(ctx context.Context, ops []history.Op) (Result, error)

// Verdict is a judgement of a history.
type Verdict string

// The verdicts.
const (
	// Valid says that enough happened to judge, and the specification holds.
	Valid Verdict = "valid"
	// Invalid says that the history breaks the specification.
	Invalid Verdict = "invalid"
	// Unknown says that there is no judgement; Result.Reason says why.
	Unknown Verdict = "unknown"
)

// Result is what a checker found.
type Result struct {
	// Verdict is the judgement.
	Verdict Verdict `json:"verdict"`
	// Reason says why the verdict is Unknown, or how to read an Invalid one.
	Reason string `json:"reason,omitempty"`
	// Violations holds the first few breaches, earliest first.
	Violations []Violation `json:"violations"`
	// Assumptions holds the conditions under which the specification is promised.
	Assumptions []Assumption `json:"assumptions"`
	// Figures holds measurements by name, such as a set's lost elements.
	Figures map[string]history.Value `json:"figures,omitempty"`
	// Warnings holds things worth knowing that do not change the verdict.
	Warnings []string `json:"warnings,omitempty"`
}

// Violation is one breach of a specification.
type Violation struct {
	// Property is the stable name of what was broken.
	Property string `json:"property"`
	// Message explains the breach in one or two plain sentences.
	Message string `json:"message"`
	// Witness holds the ascending indexes of the few history lines that prove it.
	Witness []int `json:"witness"`
	// Details holds facts by name, such as the "expected" and "returned" answers.
	Details map[string]history.Value `json:"details,omitempty"`
}

// Assumption is a condition that a system needs, and what was measured of it.
type Assumption struct {
	// Name is the stable name of the condition, such as "delay".
	Name string `json:"name"`
	// Bound is the limit that the system relies on.
	Bound float64 `json:"bound"`
	// Observed is the worst value seen.
	Observed float64 `json:"observed"`
	// Unit is the unit of Bound and Observed, such as "ms".
	Unit string `json:"unit,omitempty"`
	// Held reports whether the condition held.
	Held bool `json:"held"`
}

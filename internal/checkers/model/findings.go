package model

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
)

// maxPerProperty keeps one bug from burying the result in its echoes.
const maxPerProperty = 5

// Findings collects what a checker finds. The zero value is ready.
type Findings struct {
	result checkers.Result
	counts map[string]int
}

// Violate records a breach that the lines with the witness's indexes prove.
func (f *Findings) Violate(property string, witness []int, format string, args ...any) {
	if !f.Full(property) {
		f.Add(checkers.Violation{Property: property, Witness: witness, Message: fmt.Sprintf(format, args...)})
	}
}

// Add records a breach, unless its property is Full.
func (f *Findings) Add(v checkers.Violation) {
	if f.Full(v.Property) {
		return
	}
	if f.counts == nil {
		f.counts = map[string]int{}
	}
	f.counts[v.Property]++
	v.Witness = slices.Compact(slices.Sorted(slices.Values(v.Witness)))
	f.result.Violations = append(f.result.Violations, v)
}

// Full reports whether further breaches of the property would be dropped.
func (f *Findings) Full(property string) bool { return f.counts[property] >= maxPerProperty }

// Assume records an assumption that the history lets the checker measure.
func (f *Findings) Assume(a checkers.Assumption) {
	f.result.Assumptions = append(f.result.Assumptions, a)
}

// Figure records a measurement.
func (f *Findings) Figure(name string, value history.Value) {
	if f.result.Figures == nil {
		f.result.Figures = map[string]history.Value{}
	}
	f.result.Figures[name] = value
}

// Warn records something that does not change the verdict.
func (f *Findings) Warn(format string, args ...any) {
	f.result.Warnings = append(f.result.Warnings, fmt.Sprintf(format, args...))
}

// Undecided makes the verdict unknown, unless there is a violation. The first reason stands.
func (f *Findings) Undecided(format string, args ...any) {
	f.result.Reason = cmp.Or(f.result.Reason, fmt.Sprintf(format, args...))
}

// Result returns the verdict, with the violations in order of their last line.
func (f *Findings) Result() checkers.Result {
	result := f.result
	last := func(v checkers.Violation) int {
		if len(v.Witness) == 0 {
			return Never
		}
		return v.Witness[len(v.Witness)-1]
	}
	slices.SortStableFunc(result.Violations, func(a, b checkers.Violation) int { return cmp.Compare(last(a), last(b)) })
	switch {
	case len(result.Violations) > 0:
		result.Verdict, result.Reason = checkers.Invalid, ""
	case result.Reason != "":
		result.Verdict = checkers.Unknown
	default:
		result.Verdict = checkers.Valid
	}
	return result
}

// Package params declares and reads the K=V parameters of systems, workloads,
// models and faults.
package params

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/text"
)

// Kind is the type of a parameter's value.
type Kind string

// The kinds. Numbers and durations may not be negative.
const (
	Int      Kind = "integer"
	Number   Kind = "number" // "20%" is 0.2
	Duration Kind = "duration"
	Bool     Kind = "boolean"
	Text     Kind = "text"
	Choice   Kind = "choice"  // one of Spec.Choices
	Choices  Kind = "choices" // several of Spec.Choices, with commas between
)

// Spec declares one parameter. With an empty Default it is absent unless given.
type Spec struct {
	Name    string   `json:"name"`
	Kind    Kind     `json:"kind"`
	Default string   `json:"default,omitempty"`
	Doc     string   `json:"doc"`
	Choices []string `json:"choices,omitempty"`
	// Min and Max bound a number, or a duration in seconds. A zero Max is no bound.
	Min float64 `json:"min,omitempty"`
	Max float64 `json:"max,omitempty"`
}

// Values holds parameters by name. After Resolve every value is well formed, so
// the getters cannot fail; they return zero for an absent parameter.
type Values map[string]string

// Resolve checks given against specs, and returns it with names and values in
// their standard spelling and defaults filled in. Of two specs with one name,
// the first counts.
func Resolve(specs []Spec, given map[string]string) (Values, error) {
	var names []string
	values := Values{}
	for _, spec := range specs {
		if slices.Contains(names, spec.Name) {
			continue
		}
		names = append(names, spec.Name)
		if spec.Default != "" {
			values[spec.Name] = spec.Default
		}
	}
	for _, key := range slices.Sorted(maps.Keys(given)) {
		name, err := text.Match("parameter", key, names)
		if err != nil {
			return nil, &Error{key, err}
		}
		spec := specs[slices.IndexFunc(specs, func(s Spec) bool { return s.Name == name })]
		if values[name], err = spec.normalise(strings.TrimSpace(given[key])); err != nil {
			return nil, &Error{key, fmt.Errorf("parameter %s: %w", name, err)}
		}
	}
	return values, nil
}

// Error is a mistake in the parameter that the user spelled as Key.
type Error struct {
	Key string
	Err error
}

func (e *Error) Error() string { return e.Err.Error() }

// ParsePairs reads K=V words, as flags give them.
func ParsePairs(pairs []string) (map[string]string, error) {
	given := map[string]string{}
	for _, pair := range pairs {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return nil, fmt.Errorf("--param %q: write it as NAME=VALUE", pair)
		}
		given[text.Fold(key)] = value
	}
	return given, nil
}

func (s Spec) normalise(value string) (string, error) {
	switch s.Kind {
	case Int:
		n, err := strconv.ParseInt(value, 10, 64)
		if err != nil {
			return "", fmt.Errorf("%q is not a whole number", value)
		}
		return strconv.FormatInt(n, 10), s.checkRange(float64(n), value, "")
	case Number:
		n, err := ParseNumber(value)
		if err != nil {
			return "", err
		}
		return FormatNumber(n), s.checkRange(n, value, "")
	case Duration:
		d, err := text.ParseDuration(value)
		if err != nil {
			return "", err
		}
		return d.String(), s.checkRange(d.Seconds(), value, "s")
	case Bool:
		b, err := ParseBool(value)
		return strconv.FormatBool(b), err
	case Choice:
		return text.Match("value", value, s.Choices)
	case Choices:
		var chosen []string
		for item := range strings.SplitSeq(value, ",") {
			choice, err := text.Match("value", item, s.Choices)
			if err != nil {
				return "", err
			}
			chosen = append(chosen, choice)
		}
		return strings.Join(chosen, ","), nil
	default:
		return value, nil
	}
}

func (s Spec) checkRange(n float64, typed, unit string) error {
	if n < s.Min {
		return fmt.Errorf("%s is below the least allowed, %s%s", typed, FormatNumber(s.Min), unit)
	}
	if s.Max > 0 && n > s.Max {
		return fmt.Errorf("%s is above the most allowed, %s%s", typed, FormatNumber(s.Max), unit)
	}
	return nil
}

// ParseNumber reads a finite number or a percentage.
func ParseNumber(s string) (float64, error) {
	digits, percent := strings.CutSuffix(strings.TrimSpace(s), "%")
	n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, fmt.Errorf("%q is not a number; write it like 1500 or 0.25, with no separators", s)
	}
	if percent {
		n /= 100
	}
	return n, nil
}

// FormatNumber spells n so that ParseNumber reads it back exactly.
func FormatNumber(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

// ParseBool reads the usual spellings of true and false.
func ParseBool(s string) (bool, error) {
	switch text.Fold(s) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New(strconv.Quote(s) + " is neither true nor false")
}

// Has reports whether the parameter was given or has a default.
func (v Values) Has(name string) bool { _, ok := v[name]; return ok }

// Int returns an Int parameter.
func (v Values) Int(name string) int { n, _ := strconv.Atoi(v[name]); return n }

// Number returns a Number parameter.
func (v Values) Number(name string) float64 { n, _ := strconv.ParseFloat(v[name], 64); return n }

// Duration returns a Duration parameter.
func (v Values) Duration(name string) time.Duration { d, _ := time.ParseDuration(v[name]); return d }

// Bool returns a Bool parameter.
func (v Values) Bool(name string) bool { return v[name] == "true" }

// List returns a Choices parameter.
func (v Values) List(name string) []string {
	return strings.FieldsFunc(v[name], func(r rune) bool { return r == ',' })
}

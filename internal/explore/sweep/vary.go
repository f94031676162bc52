package sweep

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const milliseconds = "ms"

// ParseVary reads one or two words NAME=A,B,C. An item may be a range FROM..TO:STEP.
func ParseVary(words []string) ([]outcome.Axis, error) {
	if len(words) < 1 || len(words) > 2 {
		return nil, spec.Errorf("", "a sweep varies one or two parameters, each given like --vary delay=10ms,20ms,40ms")
	}
	var axes []outcome.Axis
	for _, word := range words {
		axis, err := parseAxis(word)
		if err == nil && len(axes) > 0 && axes[0].Name == axis.Name {
			err = fmt.Errorf("%s is varied twice", axis.Name)
		}
		if err != nil {
			return nil, spec.Errorf("", "--vary %s: %w", text.Shorten(word, 60), err)
		}
		axes = append(axes, axis)
	}
	return axes, nil
}

func parseAxis(word string) (outcome.Axis, error) {
	name, list, _ := strings.Cut(word, "=")
	axis := outcome.Axis{Name: text.Fold(name)}
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); item == "" || axis.Name == "" {
			return axis, fmt.Errorf("write it like NAME=A,B,C or NAME=FROM..TO:STEP")
		}
		values, err := expand(item)
		if err != nil {
			return axis, err
		}
		axis.Values = append(axis.Values, values...)
	}
	if xs, _, numeric := positions(axis.Values); numeric {
		place := map[string]float64{}
		for i, value := range axis.Values {
			place[value] = xs[i]
		}
		slices.SortStableFunc(axis.Values, func(a, b string) int { return cmp.Compare(place[a], place[b]) })
	}
	return axis, nil
}

func expand(item string) ([]string, error) {
	from, rest, isRange := strings.Cut(item, "..")
	if !isRange {
		return []string{item}, nil
	}
	to, step, hasStep := strings.Cut(rest, ":")
	if !hasStep {
		step = "1"
	}
	xs, unit, numeric := positions([]string{from, to, step})
	if !numeric || xs[2] <= 0 || xs[1] < xs[0] {
		return nil, fmt.Errorf("%q is not a range that ascends; write it like 0..1:0.25 or 10ms..50ms:10ms", item)
	}
	// The margin keeps rounding from dropping the last value.
	steps := math.Floor((xs[1]-xs[0])/xs[2] + 1e-9)
	if steps >= campaign.MaxCells {
		return nil, fmt.Errorf("the range holds over %d values", campaign.MaxCells)
	}
	var values []string
	for i := range int(steps) + 1 {
		x, _ := strconv.ParseFloat(strconv.FormatFloat(xs[0]+float64(i)*xs[2], 'g', 12, 64), 64)
		if unit == milliseconds {
			values = append(values, time.Duration(math.Round(x*float64(time.Millisecond))).String())
		} else {
			values = append(values, params.FormatNumber(x))
		}
	}
	return values, nil
}

// positions returns the values as numbers, if all are numbers or all are
// durations, and otherwise their places in the list.
func positions(values []string) (xs []float64, unit string, numeric bool) {
	asDuration := func(value string) (float64, error) {
		d, err := text.ParseDuration(value)
		return text.Milliseconds(d), err
	}
	for i, parse := range []func(string) (float64, error){params.ParseNumber, asDuration} {
		xs = nil
		for _, value := range values {
			if x, err := parse(value); err == nil {
				xs = append(xs, x)
			}
		}
		if len(xs) == len(values) {
			return xs, []string{"", milliseconds}[i], true
		}
	}
	xs = make([]float64, len(values))
	for i := range xs {
		xs[i] = float64(i)
	}
	return xs, "", false
}

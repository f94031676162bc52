// Package sweep finds where a system starts to break. A sweep is a campaign whose
// matrix is one or two parameters, read as the share of failing runs at each value.
package sweep

import (
	"errors"
	"math"
	"path/filepath"
	"slices"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// The files that a sweep adds to a campaign's folder.
const (
	JSONFile = "sweep.json"
	CSVFile  = "sweep.csv"
)

const (
	confidence = 0.95
	// z is the normal quantile for that confidence, on two sides.
	z = 1.959963984540054
)

// Configure turns a campaign of one test into a sweep over the axes.
func Configure(options *campaign.Options, axes []outcome.Axis) error {
	if !options.IsOneTest() {
		return options.Source.Locate(spec.Errorf("", "a sweep takes one test, not a campaign with tests or a matrix"))
	}
	options.Vary = axes
	options.Bound = func(plan *resolve.Plan) *float64 { return bound(plan, axes[0].Name) }
	if options.Shrink == nil {
		options.Shrink = new(false)
	}
	return nil
}

// bound returns the value of a parameter at which the test's promise ends.
func bound(plan *resolve.Plan, name string) *float64 {
	switch profile := plan.Terms.Profile; {
	case name == "churn-rate" && profile.ChurnBound > 0:
		return &profile.ChurnBound
	case (name == "delay" || name == "latency") && profile.Delay > 0:
		return new(text.Milliseconds(profile.Delay))
	case name == "skew" && profile.Skew > 0:
		return new(text.Milliseconds(profile.Skew))
	case name == "loss" && profile.Lossless:
		return new(0.0)
	}
	for _, constraint := range plan.Terms.Constraints {
		if constraint.Name == name {
			return &constraint.Bound
		}
	}
	return nil
}

// Is reports whether dir is a sweep's folder, finished or not.
func Is(dir string) bool {
	bounds, _ := campaign.Bounds(dir) // one that cannot be read is no sweep
	return bounds != nil
}

// Load returns the sweep in a folder.
func Load(dir string) (outcome.Sweep, error) {
	summary, err := campaign.Load(dir)
	if err != nil {
		return outcome.Sweep{}, err
	}
	return Of(summary)
}

// Of reads a campaign as the sweep that it is.
func Of(c outcome.Campaign) (outcome.Sweep, error) {
	bounds, err := campaign.Bounds(c.Dir)
	if err != nil {
		return outcome.Sweep{}, err
	}
	if len(c.Axes) == 0 || len(c.Cells) != len(bounds) || len(c.Cells) != len(c.Axes[0].Values)*len(labels(c.Axes)) {
		return outcome.Sweep{}, &spec.Error{File: filepath.Join(c.Dir, campaign.ManifestFile), Err: errors.New("it does not describe a sweep")}
	}
	return curves(c, bounds), nil
}

func labels(axes []outcome.Axis) []string {
	if len(axes) < 2 {
		return []string{""}
	}
	var labels []string
	for _, value := range axes[1].Values {
		labels = append(labels, axes[1].Name+"="+value)
	}
	return labels
}

// curves relies on the order of the cells, in which the last axis changes fastest.
func curves(c outcome.Campaign, bounds []*float64) outcome.Sweep {
	s := outcome.Sweep{Campaign: c, Confidence: confidence}
	var xs []float64
	xs, s.Unit, s.Numeric = positions(c.Axes[0].Values)
	names := labels(c.Axes)
	for n, label := range names {
		series := outcome.Series{Label: label, Bound: bounds[n]}
		for i, value := range c.Axes[0].Values {
			at := i*len(names) + n
			cell := c.Cells[at]
			point := outcome.Point{Value: value, X: xs[i], Totals: cell.Totals, Broken: cell.Broken, Bugs: cell.Bugs}
			point.Share, point.Low, point.High = wilson(cell.Invalid, cell.Valid+cell.Invalid)
			series.Points = append(series.Points, point)
			// A bound that moves with the parameter itself is no point on its axis.
			if series.Bound != nil && (!s.Numeric || bounds[at] == nil || *bounds[at] != *series.Bound) {
				series.Bound = nil
			}
		}
		series.SafeAt, series.BreaksAt = onset(series.Points)
		s.Series = append(s.Series, series)
	}
	return s
}

// onset walks from the end with the smaller share, since some parameters, such as
// a timeout, break a system by being small.
func onset(points []outcome.Point) (safeAt, breaksAt string) {
	judged := slices.DeleteFunc(slices.Clone(points), func(p outcome.Point) bool { return p.Valid+p.Invalid == 0 })
	if len(judged) > 0 && judged[0].Share > judged[len(judged)-1].Share {
		slices.Reverse(judged)
	}
	for _, point := range judged {
		if point.Invalid > 0 {
			return safeAt, point.Value
		}
		safeAt = point.Value
	}
	return safeAt, ""
}

// wilson returns a share and its score interval, which unlike the normal
// approximation is not empty where no run, or every run, fails.
func wilson(failed, runs int) (share, low, high float64) {
	if runs == 0 {
		return 0, 0, 1
	}
	n := float64(runs)
	share = float64(failed) / n
	centre, spread := share+z*z/(2*n), z*math.Sqrt(share*(1-share)/n+z*z/(4*n*n))
	low, high = (centre-spread)/(1+z*z/n), (centre+spread)/(1+z*z/n)
	if failed == 0 {
		low = 0
	}
	if failed == runs {
		high = 1
	}
	return share, low, high
}

package html

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
)

// curve is a sweep's series, as a table.
type curve struct {
	Label, Finding string
	Rows           []curveRow
}

type curveRow struct {
	outcome.Point
	// Cell is the number of the point's cell, or nowhere, and Label words it.
	Cell  int
	Label string
}

// Judged counts the runs of which Share is a share.
func (r curveRow) Judged() int { return r.Valid + r.Invalid }

// sweepChart is what scripts/campaign/sweep.js reads.
type sweepChart struct {
	Parameter string           `json:"parameter"`
	Unit      string           `json:"unit"`
	Numeric   bool             `json:"numeric"`
	Series    []outcome.Series `json:"series"`
}

// WriteSweep writes the page of a sweep, which belongs in the sweep's folder.
func WriteSweep(w io.Writer, s outcome.Sweep) error {
	page := newCampaignPage(s.Campaign)
	if len(s.Axes) == 0 || len(s.Series) == 0 {
		return page.write(w, nil)
	}
	page.Sweep = &s
	chart := &sweepChart{Parameter: name(s.Axes[0].Name), Unit: name(s.Unit), Numeric: s.Numeric}
	for _, series := range s.Series {
		c := curve{Label: name(series.Label), Finding: finding(s, series)}
		shown := outcome.Series{Label: c.Label, Bound: series.Bound, Points: []outcome.Point{}}
		for _, point := range series.Points {
			cell := cellAt(s, series, point)
			point.Value = name(point.Value)
			c.Rows, shown.Points = append(c.Rows, curveRow{point, cell, strings.TrimSpace(chart.Parameter + "=" + point.Value + " " + c.Label)}), append(shown.Points, point)
		}
		page.Curves, chart.Series = append(page.Curves, c), append(chart.Series, shown)
	}
	if len(page.Curves) == 1 {
		page.Headline, page.Curves[0].Finding = page.Curves[0].Finding, ""
	}
	return page.write(w, chart)
}

func cellAt(s outcome.Sweep, series outcome.Series, point outcome.Point) int {
	second, value, paired := strings.Cut(series.Label, "=")
	return slices.IndexFunc(s.Cells, func(cell outcome.Cell) bool {
		return cell.Values[s.Axes[0].Name] == point.Value && (!paired || cell.Values[second] == value)
	})
}

// finding says where a series starts to fail, and how that stands to the system's promise.
func finding(s outcome.Sweep, series outcome.Series) string {
	parameter := name(s.Axes[0].Name)
	var judged, failed, bugs int
	for _, point := range series.Points {
		judged, failed, bugs = judged+point.Valid+point.Invalid, failed+point.Invalid, bugs+point.Bugs
	}
	var words string
	switch {
	case judged == 0:
		words = "No run was judged."
	case failed == 0:
		words = "No run failed at any value of " + parameter + "."
	case series.BreaksAt == "":
		words = fmt.Sprintf("%s of %s failed.", count(failed), plural(judged, "judged run"))
	case series.SafeAt == "":
		words = fmt.Sprintf("Runs already fail at %s=%s.", parameter, name(series.BreaksAt))
	default:
		words = fmt.Sprintf("Runs begin to fail at %s=%s; none failed at %s.", parameter, name(series.BreaksAt), name(series.SafeAt))
	}
	if series.Bound != nil {
		words += " The system's bound is " + strings.TrimSpace(number(*series.Bound)+" "+name(s.Unit)) + "."
	}
	if bugs > 0 && series.Bound != nil {
		words += " " + plural(bugs, "run") + " failed although every assumption held."
	}
	return words
}

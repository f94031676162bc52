package digest

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
)

func percent(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" }

// Points has a row for each point of a sweep.
func Points(s outcome.Sweep) Table {
	var table Table
	for _, axis := range s.Axes {
		table.Header = append(table.Header, axis.Name)
	}
	table.Header = append(table.Header, "runs", "invalid", "undecided", "broke an assumption", "failing", fmt.Sprintf("%.0f%% interval", 100*s.Confidence))
	for _, series := range s.Series {
		for _, p := range series.Points {
			row := []string{p.Value}
			if _, second, ok := strings.Cut(series.Label, "="); ok {
				row = append(row, second)
			}
			share := ""
			if p.Valid+p.Invalid > 0 {
				share = percent(p.Share)
			}
			table.Rows = append(table.Rows, append(row, strconv.Itoa(p.Runs), strconv.Itoa(p.Invalid), strconv.Itoa(p.Unknown+p.Errors),
				strconv.Itoa(p.Broken), share, percent(p.Low)+" to "+percent(p.High)))
		}
	}
	return table
}

// Findings says of each series where it starts to break, beside its bound.
func Findings(s outcome.Sweep) []string {
	var findings []string
	name := s.Axes[0].Name
	for _, series := range s.Series {
		var words string
		switch {
		case series.BreaksAt == "" && series.SafeAt == "":
			words = "no run could be judged"
		case series.BreaksAt == "":
			words = "no value of " + name + " gave a failure"
		case series.SafeAt == "":
			words = fmt.Sprintf("it fails already at %s=%s", name, series.BreaksAt)
		default:
			words = fmt.Sprintf("failures begin at %s=%s, with none at %s", name, series.BreaksAt, series.SafeAt)
		}
		if series.Bound != nil {
			words += fmt.Sprintf("; the system's bound is %.6g%s", *series.Bound, s.Unit)
		}
		bugs := 0
		for _, point := range series.Points {
			bugs += point.Bugs
		}
		if bugs > 0 {
			words += fmt.Sprintf("; %s failed although the assumptions held", Plural(bugs, "run"))
		}
		if series.Label != "" {
			words = "with " + series.Label + ", " + words
		}
		findings = append(findings, words)
	}
	return findings
}

// Package csv writes a sweep for a spreadsheet or a plotting program.
package csv

import (
	"bytes"
	"encoding/csv"
	"regexp"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// Sweep returns a header and a row for each point.
func Sweep(s outcome.Sweep) ([]byte, error) {
	var header []string
	for _, axis := range s.Axes {
		header = append(header, inert(axis.Name))
	}
	rows := [][]string{append(header, "x", "runs", "valid", "invalid", "unknown", "errors", "assumptions_broken", "invalid_within_assumptions", "share", "low", "high", "bound")}
	for _, series := range s.Series {
		bound := ""
		if series.Bound != nil {
			bound = number(*series.Bound)
		}
		for _, p := range series.Points {
			row := []string{inert(p.Value)}
			if _, second, ok := strings.Cut(series.Label, "="); ok {
				row = append(row, inert(second))
			}
			row = append(row, number(p.X))
			for _, count := range []int{p.Runs, p.Valid, p.Invalid, p.Unknown, p.Errors, p.Broken, p.Bugs} {
				row = append(row, strconv.Itoa(count))
			}
			share := ""
			if p.Valid+p.Invalid > 0 {
				share = number(p.Share)
			}
			rows = append(rows, append(row, share, number(p.Low), number(p.High), bound))
		}
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(rows)
	return out.Bytes(), err
}

func number(n float64) string { return strconv.FormatFloat(n, 'g', 8, 64) }

var (
	plainNumber = regexp.MustCompile(`^[-+]?[0-9]+(\.[0-9]+)?$`)
	// Some spreadsheets split at semicolons, and some read the full-width signs.
	formulaStart = regexp.MustCompile(`(^|[;\t\n])([\s"]*[-+=@＝＋－＠])`)
)

// inert puts an apostrophe before whatever a spreadsheet would run as a formula.
func inert(cell string) string {
	if plainNumber.MatchString(cell) {
		return cell
	}
	return formulaStart.ReplaceAllString(text.Printable(cell), "$1'$2")
}

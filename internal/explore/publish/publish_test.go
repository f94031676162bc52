package publish

import (
	"bytes"
	"encoding/csv"
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
)

const markup = "=1+1 <img src=x> ]]> [a](b) | `c` \x1b[2J\x00\n```\n# d;@SUM(1) https://e.example"

// published writes the reports of a sweep that has the words in every place that holds users' text.
func published(t *testing.T, words string, change func(*outcome.Sweep)) (outcome.Sweep, func(string) string) {
	t.Helper()
	totals := outcome.Totals{Runs: 2, Valid: 1, Invalid: 1}
	s := outcome.Sweep{Confidence: 0.95, Series: []outcome.Series{{Label: "b=" + words, BreaksAt: words, Points: []outcome.Point{
		{Value: words, Totals: totals, Share: 0.5, High: 1}, {Value: "-5", X: -5, High: 1},
	}}}}
	s.Campaign = outcome.Campaign{
		Name: words, Dir: t.TempDir(), Seeds: "1..2", Finished: true, Verdict: checkers.Invalid, Reason: words, Totals: totals, Warnings: []string{words},
		Axes:  []outcome.Axis{{Name: words, Values: []string{words, "-5"}}, {Name: "b", Values: []string{words}}},
		Cells: []outcome.Cell{{Label: words, Totals: totals}},
		Groups: []outcome.Group{{
			Verdict: checkers.Invalid, Status: outcome.New, System: words, Property: words, Broken: []string{words}, Count: 1,
			Message: words, Note: words, Repeat: words, Tests: []string{words}, Examples: []outcome.Failure{{Seed: 1<<64 - 1, Test: words}},
		}},
	}
	change(&s)
	if err := Sweep(s); err != nil {
		t.Fatal(err)
	}
	return s, func(name string) string {
		content, err := os.ReadFile(filepath.Join(s.Dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
}

func unchanged(*outcome.Sweep) {}

func TestEscapeCodesReachNoReport(t *testing.T) {
	s, read := published(t, markup, unchanged)
	var screen bytes.Buffer
	terminal.New(&screen).Sweep(s)
	terminal.New(&screen).Campaign(s.Campaign)
	terminal.New(&screen).Notice(markup)
	for _, report := range []string{screen.String(), read("summary.md"), read("junit.xml"), read("sweep.csv")} {
		if strings.ContainsAny(report, "\x1b\x00") || !strings.Contains(report, "x1b") {
			t.Errorf("the code is not spelled out in:\n%q", report)
		}
	}
}

// outsideCode returns the lines of a page that are not in a fenced block.
func outsideCode(page string) (lines []string) {
	fence := ""
	for line := range strings.Lines(page) {
		ticks := line[:len(line)-len(strings.TrimLeft(line, "`"))]
		switch {
		case fence == "" && len(ticks) >= 3:
			fence = ticks
		case fence == "":
			lines = append(lines, line)
		case len(ticks) >= len(fence):
			fence = ""
		}
	}
	return lines
}

func TestMarkupStaysTextInMarkdown(t *testing.T) {
	skeleton := func(words string) (marks []string) {
		_, read := published(t, words, unchanged)
		for _, line := range outsideCode(read("summary.md")) {
			var live []byte
			for i := 0; i < len(line); i++ {
				if line[i] == '\\' {
					i++
				} else if strings.IndexByte("<>[]|`*/", line[i]) >= 0 || line[i] == '#' && (i == 0 || line[i-1] != '&') {
					live = append(live, line[i])
				}
			}
			marks = append(marks, string(live))
		}
		return marks
	}
	if got, want := skeleton(markup), skeleton("plain"); !slices.Equal(got, want) {
		t.Errorf("users' text changed the page's markup from\n%q to\n%q", want, got)
	}
}

func TestCSVCellsAreNoFormulas(t *testing.T) {
	for _, words := range []string{markup, "+cmd", "-2+3", "@x", " =x", "\t=x", "\r=x", "＝x"} {
		_, read := published(t, words, unchanged)
		rows, err := csv.NewReader(strings.NewReader(read("sweep.csv"))).ReadAll()
		if err != nil || len(rows) != 3 || rows[2][0] != "-5" {
			t.Fatalf("%q: %q, %v", words, rows, err)
		}
		for _, cell := range slices.Concat(rows[0], rows[1]) {
			for part := range strings.SplitSeq(cell, ";") {
				if strings.IndexAny(strings.TrimSpace(part), "=+-@＝") == 0 {
					t.Errorf("%q gives the cell %q", words, cell)
				}
			}
		}
	}
}

func TestJUnitFollowsTheVerdictAndKeepsMarkupAsText(t *testing.T) {
	for name, c := range map[string]struct {
		change                    func(*outcome.Sweep)
		failures, errors, skipped int
	}{
		"invalid":  {unchanged, 2, 0, 0},
		"expected": {func(s *outcome.Sweep) { s.Groups[0].Expected, s.Verdict = true, checkers.Valid }, 0, 0, 1},
		"gone":     {func(s *outcome.Sweep) { s.Groups[0].Status, s.Verdict = outcome.Gone, checkers.Valid }, 0, 0, 0},
		"stopped":  {func(s *outcome.Sweep) { s.Groups, s.Finished, s.Verdict = nil, false, checkers.Unknown }, 0, 1, 0},
		"errors":   {func(s *outcome.Sweep) { s.Groups, s.Cells[0].Errors, s.Verdict = nil, 1, checkers.Unknown }, 0, 1, 0},
	} {
		_, read := published(t, markup, c.change)
		var report struct {
			Failures []string `xml:"testsuite>testcase>failure"`
			Errors   []string `xml:"testsuite>testcase>error"`
			Skipped  []string `xml:"testsuite>testcase>skipped"`
		}
		if err := xml.Unmarshal([]byte(read("junit.xml")), &report); err != nil {
			t.Fatal(err)
		}
		if len(report.Failures) != c.failures || len(report.Errors) != c.errors || len(report.Skipped) != c.skipped {
			t.Errorf("%s: got %+v", name, report)
		}
		for _, failure := range report.Failures {
			if !strings.Contains(failure, "<img src=x> ]]>") || !strings.Contains(failure, "18446744073709551615") {
				t.Errorf("%s: the failure reads %q", name, failure)
			}
		}
	}
}

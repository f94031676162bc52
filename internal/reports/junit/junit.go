// Package junit writes campaigns and runs as the JUnit XML that CI servers read. In a
// campaign, each test of the matrix is a case, and so is each group of failures.
package junit

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// File is the report's name in a campaign's folder.
const File = "junit.xml"

type suite struct {
	Name      string     `xml:"name,attr"`
	Tests     int        `xml:"tests,attr"`
	Failures  int        `xml:"failures,attr"`
	Errors    int        `xml:"errors,attr"`
	Skipped   int        `xml:"skipped,attr"`
	Time      string     `xml:"time,attr"`
	Timestamp string     `xml:"timestamp,attr,omitempty"`
	Cases     []testCase `xml:"testcase"`
}

type testCase struct {
	Class   string   `xml:"classname,attr"`
	Name    string   `xml:"name,attr"`
	Failure *problem `xml:"failure"`
	Error   *problem `xml:"error"`
	Skipped *problem `xml:"skipped"`
	Output  string   `xml:"system-out,omitempty"`
}

type problem struct {
	Message string `xml:"message,attr"`
	Type    string `xml:"type,attr,omitempty"`
	Details string `xml:",chardata"`
}

func newProblem(kind, message, details string) *problem {
	return &problem{Type: text.Printable(kind), Message: text.Printable(message), Details: text.Printable(details)}
}

// Campaign returns the report. It holds a failure or an error unless the verdict is valid.
func Campaign(c outcome.Campaign) ([]byte, error) {
	s := suite{
		Name: text.Printable(strings.TrimSpace(c.Name + " " + c.Shard)), Time: fmt.Sprintf("%.3f", c.Elapsed),
		Timestamp: c.Started.UTC().Format("2006-01-02T15:04:05"),
	}
	for _, g := range c.Groups {
		s.add(groupCase(c, g))
	}
	for _, cell := range c.Cells {
		s.add(cellCase(c, cell))
	}
	if !c.Finished || c.Verdict != checkers.Valid && s.Failures+s.Errors == 0 {
		s.add(testCase{Class: c.Name, Name: "the campaign is complete", Error: newProblem("incomplete", c.Reason, "")})
	}
	return s.marshal()
}

func (s suite) marshal() ([]byte, error) {
	content, err := xml.MarshalIndent(struct {
		XMLName xml.Name `xml:"testsuites"`
		Suite   suite    `xml:"testsuite"`
	}{Suite: s}, "", "  ")
	return slices.Concat([]byte(xml.Header), content, []byte("\n")), err
}

func (s *suite) add(c testCase) {
	c.Class, c.Name, c.Output = text.Printable(c.Class), text.Printable(c.Name), text.Printable(c.Output)
	s.Cases = append(s.Cases, c)
	s.Tests++
	switch {
	case c.Failure != nil:
		s.Failures++
	case c.Error != nil:
		s.Errors++
	case c.Skipped != nil:
		s.Skipped++
	}
}

func details(g outcome.Group) string {
	return fmt.Sprintf("%s\n%s, in %s of %s; seeds %s\nrepeat: %s\n",
		digest.Message(g), digest.Status(g), digest.Plural(g.Count, "run"), strings.Join(g.Tests, ", "), digest.Seeds(g), g.Repeat)
}

// groupCase has the same name every night, so that a server can follow it; once gone, it passes.
func groupCase(c outcome.Campaign, g outcome.Group) testCase {
	tc := testCase{Class: c.Name + ".failures", Name: g.Subject() + ": " + digest.Violation(g)}
	if !g.Held {
		tc.Name += " (assumptions broken)"
	}
	switch {
	case g.Status == outcome.Gone:
		tc.Output = "gone: the seeds on which it failed were run again"
	case g.Expected:
		tc.Skipped, tc.Output = newProblem("", strings.TrimSuffix("expected: "+g.Note, ": "), ""), details(g)
	default:
		tc.Failure = newProblem(g.Property, digest.Message(g), details(g))
	}
	return tc
}

func cellCase(c outcome.Campaign, cell outcome.Cell) testCase {
	tc := testCase{
		Class: c.Name + ".tests", Name: cell.Label,
		Output: fmt.Sprintf("%d of %s valid; covered %s", cell.Valid, digest.Plural(cell.Runs, "run"), digest.Coverage(cell.Coverage)),
	}
	about := func(groups []outcome.Group) (all string) {
		for _, g := range groups {
			if !g.Expected && g.Status != outcome.Gone && slices.Contains(g.Tests, cell.Label) {
				all += digest.Title(g) + "\n" + details(g)
			}
		}
		return all
	}
	switch failures, undecided := about(c.Groups), cell.Unknown+cell.Errors; {
	case failures != "":
		tc.Failure = newProblem("invalid", fmt.Sprintf("%d of %d runs broke the specification", cell.Invalid, cell.Runs), failures)
	case undecided > 0:
		tc.Error = newProblem("undecided", fmt.Sprintf("%d of %d runs got no verdict", undecided, cell.Runs), about(c.Undecided))
	case cell.Runs == 0:
		tc.Skipped = newProblem("", "it had no run", "")
	}
	return tc
}

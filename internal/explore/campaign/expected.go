package campaign

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// Expected describes known failures. A field that is left out matches any.
type Expected struct {
	System      string `json:"system,omitempty" yaml:"system,omitempty" doc:"The built-in system, or the test's name."`
	Property    string `json:"property,omitempty" yaml:"property,omitempty" doc:"The property that is broken."`
	Bug         string `json:"bug,omitempty" yaml:"bug,omitempty" doc:"The planted bug that is switched on, or none."`
	Anomaly     string `json:"anomaly,omitempty" yaml:"anomaly,omitempty" doc:"The kind of violation, such as stale-read."`
	Assumptions string `json:"assumptions,omitempty" yaml:"assumptions,omitempty" doc:"held or broken."`
	Note        string `json:"note,omitempty" yaml:"note,omitempty" doc:"Why it is expected, such as a link to the bug."`
}

const noBug = "none"

// Validate refuses an entry that would hide every failure.
func (e *Expected) Validate() (err error) {
	if e.Assumptions != "" {
		if e.Assumptions, err = text.Match("state of the assumptions", e.Assumptions, []string{"held", "broken"}); err != nil {
			return err
		}
	}
	if namesBug := e.Bug != "" && text.Fold(e.Bug) != noBug; e.Property+e.Anomaly == "" && !namesBug && e.Assumptions != "broken" {
		return errors.New("an expected failure needs a property, an anomaly, a bug, or assumptions: broken")
	}
	return nil
}

// UnmarshalText reads the short form: a property or anomaly, or "broken-assumptions".
func (e *Expected) UnmarshalText(data []byte) error {
	if *e = (Expected{Property: string(data)}); text.Fold(e.Property) == "broken-assumptions" {
		*e = Expected{Assumptions: "broken"}
	}
	return e.Validate()
}

// UnmarshalJSON reads the long form, which encoding/json refuses for a type that has UnmarshalText.
func (e *Expected) UnmarshalJSON(data []byte) error {
	type fields Expected
	return json.Unmarshal(data, (*fields)(e))
}

func (e Expected) matches(g outcome.Group) bool {
	excused := !g.Held && !isMisbehaviour(g.Property)
	return e.names(g) && (e.Assumptions == "" || excused == (e.Assumptions == "broken"))
}

// names reports whether a group fits in all but its assumptions.
func (e Expected) names(g outcome.Group) bool {
	fits := func(wanted, found string) bool { return wanted == "" || text.Fold(wanted) == text.Fold(found) }
	return fits(e.System, g.System) && fits(e.Bug, cmp.Or(g.Bug, noBug)) &&
		(fits(e.Property, g.Property) || fits(e.Property, g.Anomaly)) && fits(e.Anomaly, cmp.Or(g.Anomaly, g.Property))
}

func (e Expected) String() string {
	words := strings.Join(slices.DeleteFunc([]string{e.System, e.Bug, e.Property, e.Anomaly}, func(word string) bool { return word == "" }), " ")
	if e.Assumptions != "" {
		words += " with assumptions " + e.Assumptions
	}
	return strings.TrimSpace(words)
}

// isMisbehaviour reports whether a property is one that a node must keep whatever happens around it.
func isMisbehaviour(property string) bool {
	return slices.Contains([]string{cluster.NodeExit, cluster.NodePanic, cluster.NodeLivelock, cluster.LogPattern, "malformed-answer"}, property)
}

// expect marks the groups that are expected, and warns of entries that match too little or too much.
func (t *tally) expect(c *outcome.Campaign) {
	for _, expected := range t.Expected {
		bugs, inexcusable := map[string]bool{}, ""
		for i := range c.Groups {
			switch g := &c.Groups[i]; {
			case g.Status == outcome.Gone:
			case expected.matches(*g):
				bugs[cmp.Or(g.Bug, noBug)], g.Expected, g.Note = true, true, cmp.Or(g.Note, expected.Note)
			case expected.Assumptions == "broken" && !g.Held && expected.names(*g):
				inexcusable = g.Property
			}
		}
		if inexcusable != "" {
			c.Warnings = append(c.Warnings, fmt.Sprintf("a broken assumption does not excuse %s; if that failure is known, expect it by its property alone", inexcusable))
		} else if len(bugs) == 0 && c.Finished && c.Shard == "" {
			c.Warnings = append(c.Warnings, fmt.Sprintf("the expected failure %q did not occur", expected))
		}
		if len(bugs) > 1 && expected.Assumptions != "broken" {
			c.Warnings = append(c.Warnings, fmt.Sprintf("the expected failure %q covers the bugs %s; give it a bug to excuse only one",
				expected, strings.Join(slices.Sorted(maps.Keys(bugs)), ", ")))
		}
	}
}

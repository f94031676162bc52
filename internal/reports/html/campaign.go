package html

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	wording "github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxGroups   = 200
	maxExamples = 8
)

var campaignLayout = newLayout("campaign")

// campaignPage is what templates/campaign shows, of a campaign or a sweep.
type campaignPage struct {
	Campaign       outcome.Campaign
	Name, Headline string
	Facts          []fact
	Groups         []group
	MoreGroups     int
	FaultCounts    []fact
	Warnings       []string
	Matrix         *matrix
	Trend          *trend
	Curves         []curve
	Sweep          *outcome.Sweep
}

// group is a group of failures, or of runs that were not judged.
type group struct {
	outcome.Group
	// Standing is "new", "known", "expected" or "gone"; or the verdict of runs that were not judged.
	Standing string
	// Together introduces the first of several groups that have one subject.
	Together string
	// Conditions says which ones its runs share.
	Conditions string
	// Cells lists the numbers of the cells in which it occurred, for the filter.
	Cells      string
	Places     []place
	MorePlaces int
}

// place is a test in which a group occurred, with its first runs there. The only test of a campaign goes unnamed.
type place struct {
	Test string
	Runs []outcome.Failure
}

// WriteCampaign writes the page of a campaign. It belongs in the campaign's
// folder, since it links to the pages of the runs there.
func WriteCampaign(w io.Writer, c outcome.Campaign) error {
	page := newCampaignPage(c)
	page.Matrix, page.Trend = newMatrix(c), newTrend(c, page.Groups)
	return page.write(w, nil)
}

func (p campaignPage) write(w io.Writer, chart *sweepChart) error {
	return campaignLayout().write(w, frame{Title: p.Name, Verdict: string(p.Campaign.Verdict), Body: p}, chart)
}

func newCampaignPage(c outcome.Campaign) campaignPage {
	c.Verdict = cmp.Or(c.Verdict, checkers.Unknown)
	groups := listGroups(c)
	return campaignPage{
		Campaign: c, Name: name(cmp.Or(c.Name, "campaign")), Headline: campaignHeadline(c, groups), Facts: campaignFacts(c),
		Groups: head(groups, maxGroups), MoreGroups: max(0, len(groups)-maxGroups),
		FaultCounts: listCounts(c.Coverage.ByKind), Warnings: head(c.Warnings, maxListed),
	}
}

// standings are in the order in which they need attention.
var standings = []string{string(outcome.New), string(outcome.Known), string(outcome.Errored), string(checkers.Unknown), "expected", string(outcome.Gone)}

func listGroups(c outcome.Campaign) []group {
	cellOf := map[string]int{}
	for i, cell := range c.Cells {
		cellOf[cell.Label] = i
	}
	var groups []group
	for i, g := range slices.Concat(c.Groups, c.Undecided) {
		standing := string(cmp.Or(g.Status, outcome.New))
		if i >= len(c.Groups) {
			standing = string(g.Verdict)
		} else if g.Status == outcome.Gone {
			g.Examples, g.Shrunk = nil, nil // their folders are the baseline's
		} else if g.Expected {
			standing = "expected"
		}
		var cells []int
		for _, label := range g.Tests {
			if cell, found := cellOf[label]; found {
				cells = append(cells, cell)
			}
		}
		places := listPlaces(g, len(c.Cells) > 1)
		groups = append(groups, group{
			Group: g, Standing: standing, Together: wording.Together(c, g), Conditions: wording.Shared(g), Cells: strings.Trim(fmt.Sprint(cells), "[]"),
			Places: head(places, maxExamples), MorePlaces: max(0, len(places)-maxExamples),
		})
	}
	slices.SortStableFunc(groups, func(a, b group) int { return slices.Index(standings, a.Standing) - slices.Index(standings, b.Standing) })
	return groups
}

func listPlaces(g outcome.Group, named bool) []place {
	if !named {
		return []place{{Runs: head(g.Examples, maxExamples)}}
	}
	var places []place
	for _, test := range g.Tests {
		runs := slices.DeleteFunc(slices.Clone(g.Examples), func(run outcome.Failure) bool { return run.Test != test })
		places = append(places, place{test, head(runs, maxExamples)})
	}
	// Those with runs to open come first.
	slices.SortStableFunc(places, func(a, b place) int { return min(len(b.Runs), 1) - min(len(a.Runs), 1) })
	return places
}

func campaignHeadline(c outcome.Campaign, groups []group) string {
	by := map[string]int{}
	for _, g := range groups {
		by[g.Standing]++
	}
	var parts []string
	for _, standing := range []string{string(outcome.New), string(outcome.Known), "expected"} {
		if by[standing] > 0 && (c.Baseline != "" || by["expected"] > 0) {
			parts = append(parts, count(by[standing])+" "+standing)
		}
	}
	var headline string
	switch {
	case c.Runs == 0:
		headline = "No run has finished."
	case c.Invalid > 0:
		headline = fmt.Sprintf("%s of %s failed, in %s", count(c.Invalid), plural(c.Runs, "run"), plural(len(c.Groups)-by[string(outcome.Gone)], "group"))
		headline = strings.TrimSuffix(headline+": "+strings.Join(parts, ", "), ": ") + "."
	default:
		headline = fmt.Sprintf("%s of %s passed.", count(c.Valid), plural(c.Runs, "run"))
	}
	if undecided := c.Unknown + c.Errors; undecided > 0 {
		headline += " " + plural(undecided, "run") + " could not be judged."
	}
	return headline
}

func campaignFacts(c outcome.Campaign) []fact {
	facts := []fact{{"Seeds", name(c.Seeds)}, {"Shard", name(c.Shard)}, {"Baseline", name(c.Baseline)}}
	if c.Elapsed > 0 {
		facts = append(facts, fact{"Took", seconds(c.Elapsed)})
	}
	return withStart(facts, c.Started)
}

// withStart adds when the work began, and leaves out the facts that are not known.
func withStart(facts []fact, started time.Time) []fact {
	if !started.IsZero() {
		facts = append(facts, fact{"Started", date(started)})
	}
	return slices.DeleteFunc(facts, func(f fact) bool { return f.Value == "" })
}

func listCounts(counts map[string]int) []fact {
	var facts []fact
	for _, kind := range head(slices.Sorted(maps.Keys(counts)), maxListed) {
		facts = append(facts, fact{name(kind), count(counts[kind])})
	}
	return facts
}

// link returns the address of a path below the page's folder, or "" for any other path.
func link(path string) string {
	if !fs.ValidPath(strings.TrimSuffix(path, "/")) {
		return ""
	}
	return (&url.URL{Path: "./" + path}).EscapedPath()
}

// reportLink returns the address of the page of the run in a folder, if one was kept.
func reportLink(folder string) string { return link(folder + "/report.html") }

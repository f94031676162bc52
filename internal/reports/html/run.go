package html

import (
	"cmp"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

const maxListed = 32

var runLayout = newLayout("run")

// runPage is what templates/run shows.
type runPage struct {
	Run            outcome.Run
	Name, Headline string
	Reading        string
	Facts          []fact
	Commands       []fact
	Violations     []violation
	MoreViolations int
	Warnings       []string
	Omissions      []string
	Counts         outcome.Counts
	FaultCounts    []fact
	Notes          []string
	Unrecovered    string
	Errors         []outcome.ErrorGroup
	Levels         []levelRow
	Latencies      []latencyRow
	Figures        []fact
	Test           string
	Timeline       *timeline
	Elements       *elementPicture
	Ring           *ringPicture
	HasClocks      bool
	Disk           *diskTable
}

// WriteRun writes the page of a run, or of an imported history.
func WriteRun(w io.Writer, e outcome.Evidence) error {
	run, t := e.Run, newTrace(e.History)
	run.Verdict = cmp.Or(run.Verdict, checkers.Unknown)
	s := newSubject(t, run)
	faults, milestones := readFaults(t)
	noteTraffic(faults, run.Stats.Effects)
	page := runPage{
		Run: run, Name: name(cmp.Or(run.Name, run.System, "history")), Headline: headline(run), Reading: reading(run),
		Facts: runFacts(run, t), Commands: runCommands(run), Warnings: head(run.Warnings, maxListed),
		Counts: countOutcomes(t), FaultCounts: countFaults(faults), Latencies: latencyTable(t), Figures: listFigures(run),
		Notes: coverageNotes(run), Unrecovered: failedRecovery(run), Errors: head(run.Errors, maxErrorRows), Levels: levelTable(run.Figures),
		Test: e.Test, Elements: newElementPicture(t, run), Ring: newRingPicture(run.Violations),
		HasClocks:      t.timed && slices.ContainsFunc(faults, func(f fault) bool { return f.line.Offset != 0 || f.line.Drift != 0 }),
		MoreViolations: max(0, len(run.Violations)-maxViolations),
		Disk:           newDiskTable(t, faults),
	}
	for _, v := range head(run.Violations, maxViolations) {
		page.Violations = append(page.Violations, newViolation(t, faults, v))
	}
	tl := newTimeline(t, e, s, faults, page.Counts.Ops)
	tl.Milestones, tl.Deliveries = milestones, newDeliveryColumns(t, s)
	tl.addViews(t, s)
	tl.addDiameter(run)
	if page.Omissions = tl.omissions; len(t.ops) > 0 {
		page.Timeline = tl
	}
	return runLayout().write(w, frame{Title: page.Name, Verdict: string(run.Verdict), Body: page}, page.Timeline)
}

// CoverageLeft balances the columns: the left one has room if it has no picture of
// the specification, and the right one has assumptions or levels.
func (p runPage) CoverageLeft() bool {
	tl := cmp.Or(p.Timeline, &timeline{})
	return len(p.Run.Assumptions)+len(p.Levels) > 0 && p.Violations[0].Cycle == nil && p.Ring == nil && p.Elements == nil && len(tl.Deliveries)+len(tl.Views)+len(tl.Diameter) == 0
}

// headline says what the verdict means for this run.
func headline(run outcome.Run) string {
	specification := "the specification"
	if run.Model != "" {
		specification = "the " + name(run.Model) + " specification" + checkedLevels(run.Figures)
	}
	broken := run.Broken()
	switch {
	case run.Verdict == checkers.Valid && len(broken) > 0:
		return "The history keeps " + specification + ", although an assumption did not hold (" + names(broken) + ")."
	case run.Verdict == checkers.Valid:
		return "The history keeps " + specification + "."
	case run.Verdict == checkers.Invalid && len(broken) > 0:
		return "The history breaks " + specification + ", but an assumption did not hold (" + names(broken) + "). This shows the system's limit and need not be a bug."
	case run.Verdict == checkers.Invalid && len(run.Assumptions) > 0:
		return "The history breaks " + specification + " although every assumption held. This is a bug."
	case run.Verdict == checkers.Invalid:
		return "The history breaks " + specification + "."
	}
	return "There is no judgement: " + strings.TrimSuffix(brief(cmp.Or(run.Reason, "no reason was recorded"), sentenceLimit), ".") + "."
}

// runFacts leaves out what an imported history does not have.
func runFacts(run outcome.Run, t *trace) []fact {
	facts := []fact{{"Planted bug", name(run.Bug)}, {"Workload", name(run.Workload)}, {"On", name(run.Backend)}}
	if run.System != run.Name {
		facts = slices.Insert(facts, 0, fact{"System", name(run.System)})
	}
	if run.Backend != "" {
		facts = append(facts, fact{"Seed", seedText(run.Seed)})
	}
	if t.timed {
		facts = append(facts, fact{"Length", t.distance(t.end)})
	}
	return withStart(append(facts, fact{"History", plural(len(t.ops), "line")}), run.Started)
}

func runCommands(run outcome.Run) []fact {
	var commands []fact
	// A stored replay command names the place where the folder was, and it may have moved.
	if run.Repeat != "" && (run.Dir == "" || !strings.HasPrefix(run.Repeat, "faultline replay ")) {
		commands = append(commands, fact{"From its seed", run.Repeat})
	}
	if run.Dir != "" {
		commands = append(commands, fact{"From its folder", text.ShellWords("faultline", "replay", run.Dir)})
	}
	return commands
}

// reading returns what the result says of its violations, unless the headline has said it.
func reading(run outcome.Run) string {
	const stall = "the machine stalled"
	switch at := strings.Index(run.Reason, stall); {
	case run.Verdict == checkers.Unknown:
	case !strings.HasPrefix(run.Reason, "assumption"):
		return brief(run.Reason, sentenceLimit)
	case at >= 0:
		return brief(run.Reason[at:], sentenceLimit)
	}
	return ""
}

// countFaults counts a flapping partition once, as the run's result does.
func countFaults(faults []fault) []fact {
	counts, flapping := map[string]int{}, map[int]bool{}
	for _, f := range faults {
		if nemesis.Shape(f.line.Shape) == nemesis.Flapping {
			if flapping[f.line.ID] {
				continue
			}
			flapping[f.line.ID] = true
		}
		counts[f.kind]++
	}
	return listCounts(counts)
}

func listFigures(run outcome.Run) []fact {
	var facts []fact
	drawn := []string{"diameter"}
	if levelTable(run.Figures) != nil {
		drawn = append(drawn, witness.CheckedFigure, witness.SatisfiedFigure, witness.UndecidedFigure)
	}
	for _, key := range head(slices.Sorted(maps.Keys(run.Figures)), maxListed) {
		if value := run.Figures[key]; !slices.Contains(drawn, key) {
			facts = append(facts, fact{name(key), brief(bare(value), valueLimit)})
		}
	}
	return facts
}

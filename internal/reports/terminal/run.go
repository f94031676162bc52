package terminal

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/reports/digest"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

const (
	mostViolations   = 3
	mostWitnessLines = 16
	mostCellBytes    = 48
	mostLostBytes    = 400
	mostFigureBytes  = 80
	mostErrors       = 5
	mostErrorBytes   = 100
	mostFaults       = 6
)

// Run prints a run's summary, its verdict and how to repeat it.
func (p Printer) Run(run outcome.Run, ops []history.Op) {
	name := run.Name
	if run.Bug != "" {
		name += " with the bug " + run.Bug
	}
	p.Linef("%s on %s, seed %d: %.1f s, %s", name, run.Backend, run.Seed, run.Stats.Seconds, faultCounts(run.Stats))
	if run.Stats.Ops > 0 {
		p.operations(run.Stats)
	}
	p.errors(run.Errors)
	if effects := digest.FaultEffects(run.Stats); effects != "" {
		p.Linef("%s", effects)
	}
	if r := run.Recovery; r != nil && !run.Unrecovered() && r.Took >= time.Second {
		p.Linef("every kind of operation had succeeded again %s after healing", r.Took.Round(100*time.Millisecond))
	}
	p.Result(run.Result, ops)
	if run.Dir != "" {
		p.Linef("report: %s", filepath.Join(run.Dir, "report.html"))
	}
	if run.Repeat != "" {
		p.Linef("repeat: %s", run.Repeat)
	}
}

func faultCounts(stats outcome.Stats) string {
	var counts []string
	for _, kind := range slices.Sorted(maps.Keys(stats.ByKind)) {
		counts = append(counts, fmt.Sprintf("%d %s", stats.ByKind[kind], kind))
	}
	if len(counts) == 0 {
		return "no faults"
	}
	return "faults: " + strings.Join(counts, ", ")
}

func (p Printer) operations(stats outcome.Stats) {
	row := func(name string, c outcome.Counts) []string {
		return []string{name, strconv.Itoa(c.Ops), strconv.Itoa(c.OK), strconv.Itoa(c.Fail), strconv.Itoa(c.Info)}
	}
	var rows [][]string
	for _, f := range slices.Sorted(maps.Keys(stats.ByF)) {
		rows = append(rows, row(f, stats.ByF[f]))
	}
	if len(rows) != 1 {
		rows = append(rows, row("all", stats.Counts))
	}
	p.Table([]string{"operation", "invoked", "ok", "fail", "info"}, rows)
	if stats.Messages == 0 && stats.MissedTurns == 0 {
		return
	}
	line := fmt.Sprintf("availability: %.1f%%", 100*stats.Availability)
	if stats.MissedTurns > 0 {
		line += ", with " + digest.Plural(stats.MissedTurns, "turn") + " that found no node"
	}
	if stats.ServiceMessages > 0 {
		line += fmt.Sprintf("; messages between nodes: %d, and with services: %d, in all %.2f per operation", stats.NodeMessages, stats.ServiceMessages, stats.MessagesPerOp)
	} else if stats.Messages > 0 {
		line += fmt.Sprintf("; messages between nodes: %d, or %.2f per operation", stats.Messages, stats.MessagesPerOp)
	}
	p.Linef("%s", line)
}

func (p Printer) errors(groups []outcome.ErrorGroup) {
	var rows [][]string
	for _, group := range groups[:min(len(groups), mostErrors)] {
		rows = append(rows, []string{strconv.Itoa(group.Count), group.Type, strings.Join(group.Fs, ", "), text.Shorten(cmp.Or(group.Error, "(none given)"), mostErrorBytes)})
	}
	if len(rows) > 0 {
		p.Table([]string{"times", "type", "operation", "error"}, rows)
	}
}

// Result prints a checker's figures, assumptions, warnings, verdict and violations.
func (p Printer) Result(result checkers.Result, ops []history.Op) {
	p.figures(p.isolation(result.Figures))
	p.assumptions(result.Assumptions)
	for _, warning := range result.Warnings {
		p.Linef("warning: %s", warning)
	}
	if result.Reason == "" {
		p.Verdict(result.Verdict, "")
	} else {
		p.Verdict(result.Verdict, ": "+result.Reason)
	}
	p.Violations(result.Violations, ops)
}

func (p Printer) figures(figures map[string]history.Value) {
	var brief []string
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		var quantiles map[string]history.Value
		switch figure := figures[name]; {
		case strings.HasSuffix(name, "-latencies") && figure.Decode(&quantiles) == nil && len(quantiles) > 0:
			p.Linef("%s: median %s ms, 95%% %s ms, 99%% %s ms, max %s ms",
				strings.ReplaceAll(name, "-", " "), quantiles["0.5"], quantiles["0.95"], quantiles["0.99"], quantiles["1"])
		case figure == history.Null, figure == "[]", figure == "{}", name == "failures":
		case name == "lost":
			p.Linef("lost elements: %s", text.Shorten(string(figure), mostLostBytes))
		case len(figure) <= mostFigureBytes: // a long series belongs in the report, which draws it
			brief = append(brief, name+"="+string(figure))
		}
	}
	if len(brief) > 0 {
		p.Linef("%s", Wrap(strings.Join(brief, " "), 100))
	}
}

func (p Printer) assumptions(assumptions []checkers.Assumption) {
	number := func(n float64) string {
		return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(n, 'f', 3, 64), "0"), ".")
	}
	var rows [][]string
	for _, a := range assumptions {
		rows = append(rows, []string{a.Name, number(a.Bound), number(a.Observed), a.Unit, map[bool]string{true: "held", false: "BROKEN"}[a.Held]})
	}
	if len(rows) > 0 {
		p.Table([]string{"assumption", "bound", "observed", "unit", "state"}, rows)
	}
}

// Violations prints the first few in plain sentences, and the first one's witness.
func (p Printer) Violations(violations []checkers.Violation, ops []history.Op) {
	for i, v := range violations[:min(len(violations), mostViolations)] {
		p.Linef("%s: %s", v.Property, v.Message)
		if i == 0 {
			if !p.transactions(v) {
				p.witness(v.Witness, ops)
			}
			p.faultsAround(v.Witness, ops)
		}
	}
	if more := len(violations) - mostViolations; more > 0 {
		p.Linef("and %d more in the report and in --json", more)
	}
}

func (p Printer) witness(indexes []int, ops []history.Op) {
	var rows [][]string
	for _, index := range indexes[:min(len(indexes), mostWitnessLines)] {
		at, found := slices.BinarySearchFunc(ops, index, func(op history.Op, index int) int { return op.Index - index })
		if !found {
			continue
		}
		op, seconds := ops[at], ""
		if op.Time != history.NoTime {
			seconds = fmt.Sprintf("%.6f", op.Time.Seconds())
		}
		rows = append(rows, []string{
			strconv.Itoa(index), seconds, op.Process.String(), op.Node, op.Type.String(), op.F,
			text.Shorten(string(op.Key), mostCellBytes), text.Shorten(op.Value.String(), mostCellBytes),
		})
	}
	if len(rows) > 0 {
		p.Table([]string{"index", "seconds", "process", "node", "type", "f", "key", "value"}, rows)
	}
	if more := len(indexes) - mostWitnessLines; more > 0 {
		p.Linef("the witness has %d more lines", more)
	}
}

// faultsAround names the faults in force at any time from a witness's first line to its last.
func (p Printer) faultsAround(witness []int, ops []history.Op) {
	if len(witness) == 0 {
		return
	}
	faults := digest.FaultsDuring(ops, slices.Min(witness), slices.Max(witness))
	if len(faults) > 0 {
		p.Linef("faults in force:")
	}
	for _, fault := range faults[:min(len(faults), mostFaults)] {
		p.Linef("  %s", fault)
	}
	if more := len(faults) - mostFaults; more > 0 {
		p.Linef("  and %d more", more)
	}
}

// Replay prints how a run's repetitions compare with it.
func (p Printer) Replay(replay outcome.Replay) {
	orEnd := func(line string) string {
		if line == "" {
			return "(the history has ended)"
		}
		return line
	}
	if d := replay.Difference; d != nil {
		p.Linef("the history differs from that of %s, first at line %d:\n  stored:   %s\n  replayed: %s", replay.Of, d.Line, orEnd(d.Stored), orEnd(d.Replayed))
	} else if replay.Identical != nil {
		p.Linef("the history is identical to that of %s", replay.Of)
	}
	what := "the verdict"
	if replay.Property != "" {
		what = "the violation of " + replay.Property
	}
	p.Linef("%s came back in %d of %d replays", what, replay.Reproduced, replay.Times)
}

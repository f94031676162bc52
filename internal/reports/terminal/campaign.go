package terminal

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

func (p Printer) digestTable(table digest.Table) {
	if len(table.Rows) > 0 {
		p.Table(table.Header, table.Rows)
	}
}

// Campaign prints a campaign's tests, coverage, groups and verdict.
func (p Printer) Campaign(c outcome.Campaign) {
	p.Linef("%s", digest.Headline(c))
	p.digestTable(digest.Tests(c))
	p.campaignFindings(c, nil)
}

// Sweep prints a sweep's points, and where the system starts to break.
func (p Printer) Sweep(s outcome.Sweep) {
	p.Linef("%s", digest.Headline(s.Campaign))
	p.digestTable(digest.Points(s))
	p.campaignFindings(s.Campaign, digest.Findings(s))
}

func (p Printer) campaignFindings(c outcome.Campaign, findings []string) {
	p.Linef("covered: %s", digest.Coverage(c.Coverage))
	p.digestTable(digest.Groups(c))
	for _, g := range digest.Present(c) {
		if together := digest.Together(c, g); together != "" {
			p.Linef("%s:", together)
		}
		p.Linef("%s\n  %s", digest.Title(g), strings.ReplaceAll(digest.Message(g), "\n", "\n  "))
		if shared := digest.Shared(g); shared != "" {
			p.Linef("  shared conditions: %s", shared)
		}
		if g.Shrunk != nil && (!g.Shrunk.Exact || g.Shrunk.Original != nil) {
			p.Linef("  %s", digest.Reliability(*g.Shrunk))
		}
		p.Linef("  repeat: %s", g.Repeat)
	}
	if varied := digest.VariedSeeds(c); varied != "" {
		p.Linef("%s", varied)
	}
	for _, warning := range digest.Warnings(c) {
		p.Linef("warning: %s", warning)
	}
	for _, finding := range findings {
		p.Linef("%s", finding)
	}
	p.Verdict(c.Verdict, strings.TrimSuffix(": "+c.Reason, ": "))
	p.Linef("report: %s", filepath.Join(c.Dir, "report.html"))
}

// Shrunk prints how a run was cut down.
func (p Printer) Shrunk(s outcome.Shrunk) {
	p.digestTable(digest.Sizes(s))
	p.Linef("%s", digest.Reliability(s))
	p.Linef("regression test: %s", filepath.Join(s.Dir, "test.yaml"))
}

// Notice prints the first line of some news, over any line of progress.
func (p Printer) Notice(news string) {
	if IsTerminal(p.out) {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
	line, _, _ := strings.Cut(news, "\n")
	p.Linef("%s", text.Shorten(line, 300))
}

// WatchCampaign shows progress until stop is called: live on a terminal, and
// otherwise a line a minute, as CI servers end a job that stays silent.
func WatchCampaign(out *os.File, progress func() outcome.CampaignProgress) (stop func()) {
	if IsTerminal(out) {
		return ShowProgress(out, func() string { return campaignProgress(progress()) })
	}
	stopped := make(chan struct{})
	go func() {
		for minutes := time.Tick(time.Minute); ; {
			select {
			case <-stopped:
				return
			case <-minutes:
				fmt.Fprintln(out, campaignProgress(progress()))
			}
		}
	}()
	return func() { close(stopped) }
}

func campaignProgress(p outcome.CampaignProgress) string {
	line := fmt.Sprintf("%s %v, %s, %d invalid", Bar(p.Share), p.Elapsed.Round(time.Second), digest.Plural(p.Runs, "run"), p.Invalid)
	if p.Groups > 0 {
		line += " in " + digest.Plural(p.Groups, "group")
	}
	if undecided := p.Unknown + p.Errors; undecided > 0 {
		line += fmt.Sprintf(", %d undecided", undecided)
	}
	if p.Shrinking > 0 {
		line += fmt.Sprintf("; %d to shrink", p.Shrinking)
	}
	return line
}

// WatchShrink returns a function to call after each of a shrink's runs. It shows
// progress until stop is called: live on a terminal, and otherwise as a line for
// the first run, a line every few seconds while the test shrinks, and one a minute while it does not.
func WatchShrink(out *os.File) (progress func(outcome.Shrunk), stop func()) {
	if IsTerminal(out) {
		var latest atomic.Pointer[outcome.Shrunk]
		latest.Store(&outcome.Shrunk{})
		return func(s outcome.Shrunk) { latest.Store(&s) }, ShowProgress(out, func() string { return shrinkProgress(*latest.Load()) })
	}
	var shown outcome.Size
	var shownAt time.Time
	return func(s outcome.Shrunk) {
		if since := time.Since(shownAt); since >= time.Minute || since >= 2*time.Second && s.After != shown {
			shown, shownAt = s.After, time.Now()
			fmt.Fprintln(out, shrinkProgress(s))
		}
	}, func() {}
}

func shrinkProgress(s outcome.Shrunk) string {
	return fmt.Sprintf("shrinking: %d of %d lines and %d of %d faults are left after %s",
		s.After.Lines, s.Before.Lines, s.After.Faults, s.Before.Faults, digest.Plural(s.Attempts, "run"))
}

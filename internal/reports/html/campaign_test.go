package html_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
)

func nightly() outcome.Campaign {
	started := time.Date(2026, 3, 9, 2, 0, 0, 0, time.UTC)
	cell := func(test, nodes string, totals outcome.Totals) outcome.Cell {
		totals.Runs, totals.Valid = 100, 100-totals.Invalid-totals.Errors
		return outcome.Cell{Label: test + " nodes=" + nodes, Values: map[string]string{"test": test, "nodes": nodes}, Totals: totals, Bugs: totals.Invalid}
	}
	c := outcome.Campaign{
		Name: "nightly", Started: started, Elapsed: 1900, Seeds: "1..100", Finished: true, Verdict: checkers.Invalid, Baseline: "last-night",
		Totals: outcome.Totals{Runs: 500, Valid: 487, Invalid: 12, Errors: 1},
		Axes:   []outcome.Axis{{Name: "test", Values: []string{"quorum", "etcd"}}, {Name: "nodes", Values: []string{"3", "5", "7"}}},
		Cells: []outcome.Cell{
			cell("quorum", "3", outcome.Totals{Invalid: 7}), cell("quorum", "5", outcome.Totals{}), cell("quorum", "7", outcome.Totals{Invalid: 2}),
			cell("etcd", "3", outcome.Totals{Invalid: 3}), cell("etcd", "5", outcome.Totals{Errors: 1}),
		},
		Groups: []outcome.Group{{
			ID: "a", System: "quorum", Property: "linearizability", Held: true, Status: outcome.Known, Count: 9, Message: "A read returned 1 after 2 was written.",
			Tests: []string{"quorum nodes=3", "quorum nodes=7"}, Repeat: "faultline replay nightly/shrunk/a",
			Examples: []outcome.Failure{{Seed: 1<<64 - 1, Path: "runs/1", Test: "quorum nodes=7"}, {Seed: 12, Test: "quorum nodes=7"}},
			Shrunk:   &outcome.Shrunk{Path: "shrunk/a #1", Exact: true, Before: outcome.Size{Lines: 4200, Faults: 31}, After: outcome.Size{Lines: 14, Faults: 1}},
		}, {
			ID: "b", System: "etcd", Property: "lost-write", Broken: []string{"skew"}, Status: outcome.New, Count: 3, Message: "An acknowledged write is gone.",
			Tests: []string{"etcd nodes=3"}, Shrunk: &outcome.Shrunk{Path: "shrunk/b", Reproduced: 8, Replays: 10},
		}, {
			ID: "c", System: "etcd", Property: "node-exit", Held: true, Status: outcome.Gone, Message: "n2 exited.", Examples: []outcome.Failure{{Seed: 5, Path: "runs/5"}},
		}},
		Undecided: []outcome.Group{{System: "etcd", Verdict: outcome.Errored, Count: 1, Message: "n1 never became ready", Tests: []string{"etcd nodes=5"}}},
		Coverage:  outcome.Coverage{Ops: 2_400_000, OK: 1_800_000, ByKind: map[string]int{"partition": 4100, "crash": 900}, Unfired: []string{"pause"}, Simulated: 9000},
	}
	c.Trend = []outcome.Night{
		{Started: started.AddDate(0, 0, -1), Totals: outcome.Totals{Runs: 400, Invalid: 20}, Groups: map[string]int{"a": 16, "c": 4}},
		{Started: started, Totals: c.Totals, Groups: map[string]int{"a": 9, "b": 3}},
	}
	return c
}

func churnSweep() outcome.Sweep {
	s := outcome.Sweep{Numeric: true, Confidence: 0.95, Campaign: outcome.Campaign{
		Name: "churn-register", Finished: true, Verdict: checkers.Invalid, Totals: outcome.Totals{Runs: 300, Valid: 215, Invalid: 85},
		Axes:   []outcome.Axis{{Name: "churn", Values: []string{"1", "2", "5"}}},
		Groups: []outcome.Group{{System: "churn-register", Property: "regularity", Count: 85, Message: "A read was stale.", Tests: []string{"churn=2", "churn=5"}}},
	}}
	s.Series = []outcome.Series{{Bound: new(1.5), SafeAt: "1", BreaksAt: "2"}}
	for _, point := range []outcome.Point{{X: 1, High: 0.037}, {X: 2, Share: 0.05, Low: 0.022, High: 0.112}, {X: 5, Share: 0.8, Low: 0.711, High: 0.867}} {
		failed := int(100 * point.Share)
		point.Value, point.Totals, point.Broken = fmt.Sprint(point.X), outcome.Totals{Runs: 100, Valid: 100 - failed, Invalid: failed}, min(100, 100*failed)
		s.Series[0].Points = append(s.Series[0].Points, point)
		s.Cells = append(s.Cells, outcome.Cell{Label: "churn=" + point.Value, Values: map[string]string{"churn": point.Value}})
	}
	return s
}

func openCampaign(t *testing.T, c outcome.Campaign) tab {
	return open(t, render(t, func(w io.Writer) error { return html.WriteCampaign(w, c) }))
}

func openSweep(t *testing.T, s outcome.Sweep) tab {
	return open(t, render(t, func(w io.Writer) error { return html.WriteSweep(w, s) }))
}

func TestACampaign(t *testing.T) {
	p := openCampaign(t, nightly())
	p.is(".headline", "12 of 500 runs failed, in 2 groups: 1 new, 1 known. 1 run could not be judged.")
	p.is(".standing", "New | Known | Error | Gone")
	p.shows(".failure.new", "beyond the assumptions (skew)", "failed in 8 of 10 replays")
	p.shows(".failure.known", "4,200 → 14 lines, 31 → 1 fault", "quorum nodes=7: seeds 18446744073709551615, 12 quorum nodes=3", "faultline replay nightly/shrunk/a")
	p.is(".failure.gone a", "")
	p.is("#matrix tr", "test nodes 3 nodes 5 nodes 7 | quorum ✕ 7 of 100 failed ✓ 100 passed ✕ 2 of 100 failed | etcd ✕ 3 of 100 failed ! 99 of 100 passed 1 error")
	p.shows("#coverage", "2,400,000", "75%", "2.5 h", "partition 4,100", "pause faults, and none took effect")
	p.is("#trend tbody tr", "Failing runs 5% 2.4% | Runs 400 500 | etcd lost-write beyond the assumptions – 3 | quorum linearizability 16 9 | etcd node-exit 4 –")

	p.focus("#matrix [data-cell='2']")
	p.press("\r")
	p.until("location.hash")
	p.revisit()
	p.is("#filtered", "1 of 4 groups, in quorum nodes=7")
	p.is(".failure h3", "quorum linearizability")
	p.click("#show-all")
	p.click("#filter-text")
	p.press("ETCD")
	p.is(".standing", "New | Error | Gone")
	p.click("#show-all")
}

func TestAGroupLinksToItsShrunkRun(t *testing.T) {
	dir := t.TempDir()
	for path, page := range map[string][]byte{
		"report.html":             render(t, func(w io.Writer) error { return html.WriteCampaign(w, nightly()) }),
		"shrunk/a #1/report.html": runPage(t, staleRead(t)),
	} {
		path = filepath.Join(dir, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, page, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	p := openFile(t, filepath.Join(dir, "report.html"))
	r := p.find(".failure.known .shrunk a")
	if _, err := chromedp.RunResponse(p.ctx, chromedp.MouseClickXY(r.X+5, r.Y+5)); err != nil {
		t.Fatal(err)
	}
	p.shows("#violation", "read → 1")
}

func TestACampaignThatHasJustBegun(t *testing.T) {
	p := openCampaign(t, outcome.Campaign{Cells: []outcome.Cell{{Label: "a"}, {Label: "b"}}})
	p.shows(".hero", "Unknown", "No run has finished.", "has not finished")
	p.is("#matrix tbody tr", "a ? not run | b ? not run")
}

func TestASweep(t *testing.T) {
	p := openSweep(t, churnSweep())
	p.is(".headline", "Runs begin to fail at churn=2; none failed at 1. The system's bound is 1.5.")
	p.is("#sweep tbody tr", "1 0 of 100 0% 0%–3.7% held | 2 ✕ 5 of 100 5% 2.2%–11.2% broken | 5 ✕ 80 of 100 80% 71.1%–86.7% broken")
	p.is("#sweep text.rule", "bound 1.5")
	curve, bound := p.find("#sweep svg svg .series:not(.faint)"), p.find("#sweep path.rule")
	if along := (bound.X - curve.X) / curve.Width; along < 0.12 || along > 0.13 {
		t.Errorf("the bound is drawn %.3f of the way from 1 to 5", along)
	}
	p.do(chromedp.MouseEvent("mouseMoved", curve.X+curve.Width-3, curve.Y+20))
	p.is("#sweep .readout", "5 · failing runs 80%")
	p.click("#sweep [data-cell='1']")
	p.until("!document.querySelector('.filtered').hidden")
	p.is("#filtered", "1 of 1 group, in churn=2")
}

func TestASweepOfTwoParametersOverAWideRange(t *testing.T) {
	s := churnSweep()
	s.Unit, s.Series[0].Label = "ms", "nodes=5"
	s.Series = append(s.Series, outcome.Series{Label: "nodes=9", Bound: new(100.0), Points: []outcome.Point{
		{Value: "1", X: 1, High: 1, Totals: outcome.Totals{Runs: 3, Unknown: 3}}, {Value: "500", X: 500, High: 0.3, Totals: outcome.Totals{Runs: 9, Valid: 9}},
	}})
	p := openSweep(t, s)
	p.is("#sweep text.rule", "bound 1.5 ms, nodes=5 | bound 100 ms, nodes=9")
	p.shows("#sweep", "No run failed at any value of churn.", "3 unknown none judged")
}

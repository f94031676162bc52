package html_test

import (
	"slices"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/checkers"
)

func thousands(n int) string { return humanize.Comma(int64(n)) }

func TestTheFirstScreenExplainsTheBug(t *testing.T) {
	e := staleRead(t)
	p := open(t, runPage(t, e))
	p.shows(".headline", "breaks the register specification although every assumption held")
	p.shows("#violation", e.Run.Violations[0].Message, "Faults in force: partition.")
	p.is("#violation .row .what", "partition nothing from n3 reaches the others | write 1 | write 2 | read → 1")
	p.is("#violation .row.culprit .what", "read → 1")
	p.is("#assumptions tbody tr", "skew (ms) 50 40 ✓ held")
	p.is("#repeat code", "faultline run quorum --seed 7 | faultline replay 'runs/a b'")
	for _, part := range []string{"#violation", "#assumptions", "#repeat"} {
		if p.find(part); evaluate[float64](p, "scrollY") > 0 {
			t.Errorf("%s does not fit on a laptop's first screen", part)
		}
	}
	evaluate[bool](p, "(navigator.clipboard.writeText = async (words) => { window.copied = words; }, true)")
	p.click("#repeat button")
	if copied := evaluate[string](p, "window.copied"); copied != e.Run.Repeat {
		t.Errorf("copied %q", copied)
	}
}

func TestHeadlinesTellABugFromALimit(t *testing.T) {
	e := staleRead(t)
	e.Run.Assumptions[0].Observed, e.Run.Assumptions[0].Held = 60, false
	p := open(t, runPage(t, e))
	p.shows(".headline", "an assumption did not hold (skew)", "need not be a bug")
	p.is("#assumptions tbody tr", "skew (ms) 50 60 ✕ broken")
	t.Run("a stall", func(t *testing.T) {
		e.Run.Verdict, e.Run.Reason = checkers.Unknown, "the machine stalled"
		open(t, runPage(t, e)).is(".headline", "There is no judgement: the machine stalled.")
	})
}

func TestTheFirstScreenNeedsNoScripts(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	allowScripts := func(allow bool) {
		if _, err := chromedp.Call(p.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: !allow}); err != nil {
			t.Fatal(err)
		}
	}
	allowScripts(false)
	p.do(chromedp.Reload())
	allowScripts(true)
	p.is("#stage", "")
	p.shows("main", "read → 1", "Faults in force: partition.", "faultline run quorum --seed 7")
}

// lane returns the point on the screen of a moment of staleRead, in milliseconds, in a row of the stage.
func (p tab) lane(picture string, row, at float64) (x, y float64) {
	const gutter, height, axis = 76, 22, 1010
	r := p.find(picture + " svg")
	return r.X + gutter + (r.Width-gutter)*at/axis, r.Y + (row+0.5)*height
}

func TestThePointerSelectsAndZooms(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	p.click("#zoom-all")
	p.is("#in-view", "7 operations and 4 events in view.")
	p.shows("#lanes", "client 0", "client 2", "n1", "n3")

	p.do(chromedp.MouseClickXY(p.lane("#lanes", 2, 590)))
	p.shows("#inspector", "read → 1", "Node n3", "Took 20 ms", "of the first violation", "partition nothing from n3")
	p.is("#inspector .log .during", "0.5900 | n3 | answering from cache")

	p.do(chromedp.MouseClickXY(p.lane("#heading", 2, 650)))
	p.shows("#inspector", "partition", "Lasted 270 ms")
	p.is("#inspector .reach tbody tr", "n1 ✓ ✓ | n2 ✓ ✓ | n3 ✕ ✕")

	from, y := p.lane("#overview", 0, 680)
	to, _ := p.lane("#overview", 0, 780)
	p.do(chromedp.DragAndDropXY(from, y, to, y))
	p.is("#in-view", "1 operation and 0 events in view.")
	p.shows("#lanes", "✕ write 8")

	from, y = p.lane("#lanes", 0, 900)
	to, _ = p.lane("#lanes", 0, 50)
	p.do(chromedp.DragAndDropXY(from, y, to, y))
	p.is("#in-view", "0 operations and 1 event in view.")

	p.click("#zoom-violation")
	p.shows("#lanes", "read → 1")
}

func TestTheKeyboardAloneWorks(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	var reached []string
	for range 40 {
		p.press(kb.Tab)
		if reached = append(reached, evaluate[string](p, "document.activeElement.id")); slices.Contains(reached, "stage") {
			break
		}
	}
	for _, control := range []string{"zoom-in", "zoom-all", "filter-key", "filter-node", "copy-link", "stage"} {
		if !slices.Contains(reached, control) {
			t.Fatalf("Tab never reaches %s", control)
		}
	}
	p.press("0nnnn")
	p.is("#inspector h3", "write 7")
	p.press("np")
	p.is("#announcer", `write 7 · key "y", ok`)
	p.press("ffd")
	p.shows("#inspector", "40 ms ahead on n2")
	p.press(kb.Escape + "++")
	p.is("#inspector h3", "")
	p.is("#in-view", "3 operations and 0 events in view.")
	p.press(kb.ArrowRight + kb.ArrowRight + kb.ArrowRight + kb.ArrowRight + kb.ArrowRight)
	p.is("#in-view", "1 operation and 1 event in view.")
}

func TestALinkKeepsTheView(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	p.click("#zoom-all")
	p.click("#filter-key")
	p.press("y")
	p.is("#in-view", "4 operations and 4 events in view.")
	p.press(kb.Tab + kb.ArrowDown + kb.ArrowDown)
	p.is("#in-view", "2 operations and 2 events in view.")
	p.click("#filter-kinds [value=event]")
	p.click("#filter-kinds [value=ok]")
	p.focus("#stage")
	p.press("n+")
	p.is("#in-view", "1 operation and 0 events in view.")
	p.shows("#inspector", "write 9", "? info", "no quorum")
	before := p.text("#timeline")
	p.until("location.hash.includes('select=') && !location.hash.includes('from=0&')")

	p.revisit()
	p.is("#timeline", before)
	if filters := evaluate[string](p, "[...document.querySelectorAll('#filter-key, #filter-node, #filter-kinds :checked')].map((e) => e.value).join()"); filters != "y,n2,fail,info" {
		t.Errorf("the filters are %s", filters)
	}
}

func TestANonsensicalLinkShowsThePage(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	evaluate[string](p, "location.hash = 'from=1e400&to=-3&select=__proto__&node=%%zz&show=ok,constructor'")
	p.revisit()
	p.shows("#in-view", "0 operations")
}

func TestChartsAndQuantiles(t *testing.T) {
	p := open(t, runPage(t, staleRead(t)))
	p.is("#quantiles tbody tr", "read ✓ ok 2 40 ms 40 ms 40 ms 40 ms | write ✓ ok 3 20 ms 20 ms 20 ms 20 ms | "+
		"write ✕ fail 1 50 ms 50 ms 50 ms 50 ms | write ? info 1 100 ms 100 ms 100 ms 100 ms")
	p.shows("#latency .legend", "ok", "fail", "info", "median", "95%", "99%")
	r := p.find("#clocks svg")
	p.do(chromedp.MouseEvent("mouseMoved", r.X+54+(r.Width-68)*0.12, r.Y+50))
	p.shows("#clocks .readout", "n2 40 ms")
	r = p.find("#throughput svg")
	p.do(chromedp.MouseEvent("mouseMoved", r.X+54+(r.Width-68)*0.05, r.Y+50))
	p.shows("#throughput .readout", "ok 16 · fail 0 · info 0")
}

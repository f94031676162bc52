package html_test

import (
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
)

// failures holds a failing run of each model: a planted bug or, where no
// built-in system has the model, a history. Picture is what its page must draw.
var failures = map[string]struct {
	system, bug, history, picture string
}{
	"register":         {system: "quorum", bug: "read-one", picture: "#messages .arrow"},
	"lookup":           {system: "multichord", bug: "inclusive-predecessor", picture: "#ring .returned.wrong"},
	"discovery":        {system: "gossip-join", bug: "one-peer", picture: "#diameter path.series"},
	"atomic-broadcast": {system: "atom", bug: "early-delivery", picture: "#deliveries .thread.witnessed"},
	"consensus":        {system: "cup", bug: "one-round", picture: "#messages .arrow"},
	"membership":       {system: "cristian", bug: "slow-heartbeat", picture: "#views .view"},
	"regular-register": {system: "churn-register", bug: "early-ack", picture: "#lanes .life"},
	"list-append":      {system: "occ", bug: "no-read-locks", picture: "#violation .cycle .edge.rw"},
	"weak-set":         {system: "churn-set", bug: "early-ack", picture: "#elements .witnessed"},

	"set": {picture: "#elements .fate.lost", history: "0 :invoke :add 1|0 :ok :add 1|0 :invoke :add 2|0 :ok :add 2|0 :invoke :add 3|0 :ok :add 3|" +
		"1 :invoke :read nil|1 :ok :read [2 3]|1 :invoke :read nil|1 :ok :read [1 2]"},
	"broadcast": {picture: "#elements .step.missing", history: "0 :invoke :broadcast 1|0 :ok :broadcast 1|0 :invoke :broadcast 2|0 :ok :broadcast 2|" +
		"1 :invoke :read nil|1 :ok :read [2]"},
	"counter":        {history: "0 :invoke :add 2|0 :ok :add 2|1 :invoke :read nil|1 :ok :read 5"},
	"pn-counter":     {history: "0 :invoke :add -2|0 :ok :add -2|:nemesis :info :settled nil|1 :invoke :read nil|1 :ok :read 5"},
	"echo":           {history: `0 :invoke :echo "a"|0 :ok :echo "b"`},
	"kv":             {history: `0 :invoke :append "a"|0 :ok :append "a"|1 :invoke :get nil|1 :ok :get ""`},
	"multi-register": {history: "0 :invoke :txn [[:w :x 1]]|0 :ok :txn [[:w :x 1]]|1 :invoke :txn [[:r :x nil]]|1 :ok :txn [[:r :x 2]]"},
	"mutex":          {history: "0 :invoke :acquire nil|0 :ok :acquire nil|1 :invoke :acquire nil|1 :ok :acquire nil"},
	"rw-register":    {picture: "#violation .cycle .edge.realtime", history: "0 :invoke :txn [[:w :x 1]]|0 :ok :txn [[:w :x 1]]|1 :invoke :txn [[:r :x nil]]|1 :ok :txn [[:r :x nil]]"},
	"bank":           {history: "0 :invoke :read nil|0 :ok :read {0 5, 1 5}|1 :invoke :read nil|1 :ok :read {0 5, 1 4}"},
	"queue":          {history: "0 :invoke :enqueue 1|0 :ok :enqueue 1|1 :invoke :drain nil|1 :ok :drain []"},
	"kafka":          {history: `0 :invoke :send [[:send "a" 1]]|0 :ok :send [[:send "a" [0 1]]]|1 :invoke :send [[:send "a" 2]]|1 :ok :send [[:send "a" [0 2]]]`},
	"unique-ids":     {history: "0 :invoke :generate nil|0 :ok :generate 4|1 :invoke :generate nil|1 :ok :generate 4"},
}

func TestAFailingRunOfEachModel(t *testing.T) {
	for _, m := range models.All() {
		t.Run(m.Name, func(t *testing.T) {
			failure, found := failures[m.Name]
			if !found {
				t.Fatal("add a failing run of this model to the table")
			}
			var run outcome.Run
			var p tab
			if failure.system == "" {
				e := judge(t, m.Name, historytest.Parse(t, strings.ReplaceAll(failure.history, "|", "\n")))
				run, p = e.Run, open(t, runPage(t, e))
			} else {
				var path string
				run, path = simulate(t, spec.Test{System: failure.system, Bug: failure.bug}, checkers.Invalid)
				p = openFile(t, path)
				p.shows("#repeat", "faultline replay "+run.Dir)
			}
			if run.Model != m.Name || run.Verdict != checkers.Invalid {
				t.Fatalf("the run is %s under %s: %s", run.Verdict, run.Model, run.Reason)
			}
			p.shows("h1", "Invalid")
			p.shows("#violation", run.Property(), run.Violations[0].Message)
			if r := p.find("#violation .witness .row"); evaluate[float64](p, "scrollY") > 0 {
				t.Errorf("the witness begins below the first screen, at %v", r.Y)
			}
			if failure.picture != "" {
				p.has(failure.picture)
			}
			exercise(p, "#violation .row.culprit")
		})
	}
}

func TestAPassingRun(t *testing.T) {
	run, path := simulate(t, spec.Test{System: "quorum"}, checkers.Valid)
	p := openFile(t, path)
	p.shows("h1", "Valid", "quorum")
	p.is("#violation", "")
	p.shows("#coverage", thousands(run.Stats.Ops), thousands(run.Stats.OK))
	p.shows("#in-view", thousands(run.Stats.Ops)+" operations")
	p.has("#latency path.series")
	exercise(p, "#inspector [data-select^=op]")
}

// exercise selects an operation, zooms in on it and filters everything out.
func exercise(p tab, link string) {
	p.Helper()
	p.click(link)
	p.shows("#inspector", "Index")
	p.has("#lanes .selected")
	p.press("0")
	whole := evaluate[string](p, "document.querySelector('#overview .window').getAttribute('d')")
	p.press("++")
	// The narrowest view is six lines.
	short := evaluate[bool](p, "JSON.parse(document.querySelector('#data').textContent).end < 6")
	if !short && whole == evaluate[string](p, "document.querySelector('#overview .window').getAttribute('d')") {
		p.Error("zooming changed nothing")
	}
	before := p.text("#in-view")
	p.focus("#filter-kinds input")
	p.press(" \t \t \t ")
	if p.shows("#in-view", "0 operations and 0 events"); p.text("#in-view") == before {
		p.Error("filtering changed nothing")
	}
	p.focus("#filter-kinds input")
	p.press(" \t \t \t ")
	p.is("#in-view", before)
}

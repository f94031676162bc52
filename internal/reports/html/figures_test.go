package html_test

import (
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/reports/outcome"
)

func TestRecoveryErrorsAndTheFaultsEffectsAreShown(t *testing.T) {
	e := staleRead(t)
	e.Run.Stats = outcome.Stats{Planned: 3, Faults: 2, Effects: &outcome.Effects{OnLinks: 1, Traffic: map[int]int{1: 0}, ServingShare: new(0.5)}}
	e.Run.Recovery = &outcome.Recovery{Limit: 30 * time.Second, Failed: []string{"write"}, LastSuccess: time.Second, LastError: "n1: " + markup}
	e.Run.Errors = []outcome.ErrorGroup{{Error: markup, Count: 1200, Type: "fail", Fs: []string{"write"}}}
	e.Run.Reason = "assumptions held; the machine stalled for up to 2s"

	p := open(t, runPage(t, e))
	p.shows("#coverage", "3 faults planned, 2 struck", "0 of the 1 on links met traffic", "50% struck", "never succeeded again: write", "The last success was at 1")
	p.shows("#errors", "1,200")
	p.shows("#violation", "it met no traffic", "the machine stalled")
	p.keepsMarkupAsText("#coverage .notice", "#errors")
}

func TestACycleIsDrawnAndItsEvidenceIsNotBlamed(t *testing.T) {
	// Two transactions append in opposite orders, which only the third one's reads show.
	lines := strings.NewReplacer("KEY", history.Text(markup).String(), " | ", "\n").Replace(
		"0 :invoke :txn [[:append KEY 1] [:append 2 1]] | 1 :invoke :txn [[:append KEY 2] [:append 2 2]] | " +
			"0 :ok :txn [[:append KEY 1] [:append 2 1]] | 1 :ok :txn [[:append KEY 2] [:append 2 2]] | " +
			"2 :invoke :txn [[:r KEY nil] [:r 2 nil]] | 2 :ok :txn [[:r KEY [1 2]] [:r 2 [2 1]]]")
	e := judge(t, "list-append", historytest.Parse(t, lines), "consistency=read-committed")
	if e.Run.Verdict != checkers.Invalid {
		t.Fatal(e.Run.Result)
	}
	p := open(t, runPage(t, e))
	p.shows(".headline", "at read-committed")
	p.shows("#violation .row.culprit", "T2")
	p.shows("#levels", "serializable", "no")
	if edges := p.texts("#violation .cycle .edge.ww text"); len(edges) != 2 {
		t.Errorf("the edges are %q", edges)
	}
	p.keepsMarkupAsText("#violation .witness")
}

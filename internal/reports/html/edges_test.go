package html_test

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
	"pgregory.net/rapid"
)

func TestAnEmptyRun(t *testing.T) {
	p := open(t, runPage(t, judge(t, "register", nil)))
	p.shows("h1", "Unknown")
	p.shows("main", "There is no judgement", "The history is empty", "0 lines")
	p.is("#timeline", "")
}

func TestAnInterruptedRun(t *testing.T) {
	e := staleRead(t)
	e.History = e.History[:13] // the second write of x is open, and the partition in force
	e.Run.Result, e.Run.Interrupted = checkers.Result{Verdict: checkers.Unknown, Reason: "the run was interrupted"}, true
	p := open(t, runPage(t, e))
	p.shows(".hero", "Unknown", "This run was interrupted")
	p.is("#coverage .tiles dd", "4 | 3 | 0 | 1")
	p.shows("#quantiles", "write ? info 1 never completed")
	p.focus("#stage")
	p.press("nnnnnnn")
	p.shows("#inspector", "write 2", "it never completed")
	p.press("ff")
	p.shows("#inspector", "partition", "Lasted to the end")
}

func TestOperationsOfZeroLength(t *testing.T) {
	for name, step := range map[string]int{"apart": 10, "all at one instant": 0} {
		t.Run(name, func(t *testing.T) {
			var s script
			s.call(0, 0, 0, "n1", "write", "x", "1", history.OK)
			s.call(step, step, 1, "n1", "write", "x", "2", history.OK)
			s.call(2*step, 2*step, 2, "n1", "read", "x", "1", history.OK)
			p := open(t, runPage(t, judge(t, "register", s.ops)))
			p.is("#violation .row .what", "write 1 | write 2 | read → 1")
			p.is("#in-view", "3 operations and 0 events in view.")
			p.click("#violation .row.culprit")
			if r := p.find("#lanes .selected"); r.Width < 5 {
				t.Errorf("the read is %v pixels wide", r.Width)
			}
		})
	}
}

func TestTheFirstOperationIsTheBadOne(t *testing.T) {
	var s script
	s.call(0, 5, 0, "n1", "read", "x", "3", history.OK)
	s.call(10, 20, 0, "n1", "write", "x", "1", history.OK)
	p := open(t, runPage(t, judge(t, "register", s.ops)))
	p.is("#violation .row.culprit .what", "read → 3")
	p.shows("#violation", "No fault had been injected by then.")
	p.click("#violation .row.culprit")
	p.shows("#inspector", "Began 0.000000 s", "Index 0 and 1")
}

func TestJepsensFaultsAreShown(t *testing.T) {
	ops := historytest.Parse(t, `
		{:process 0 :type :invoke :f :write :value 1}
		{:process 0 :type :ok :f :write :value 1}
		{:process :nemesis :type :info :f :start}
		{:process :nemesis :type :info :f :start :value [:isolated {"n1" #{"n2"}}]}
		{:process 1 :type :invoke :f :read}
		{:process 1 :type :ok :f :read}
		{:process :nemesis :type :info :f :stop}
		{:process :nemesis :type :info :f :stop :value :network-healed}`)
	p := open(t, runPage(t, judge(t, "register", ops)))
	p.shows("#timeline", "no usable times")
	p.is("#coverage .chips li", "fault 1")
	p.click("#violation .row.fault")
	p.is("#inspector .reach tbody tr", "n1 ✓ | n2 ✕")
}

func TestLargeIntegersShowExactly(t *testing.T) {
	const odd, huge = "9007199254740993", "123456789012345678901234567891"
	var s script
	s.call(0, 5, 0, "n1", "write", "x", odd, history.OK)
	s.call(10, 15, 0, "n1", "read", "x", huge, history.OK)
	for i := range s.ops {
		s.ops[i].Key = odd
	}
	e := judge(t, "register", s.ops)
	e.Run.Backend, e.Run.Seed = "sim", 1<<64-1
	e.Run.Violations[0].Details = map[string]history.Value{
		"bits": "62", "target": "9007199254740995", "ring": "[" + odd + ",9007199254740997]", "expected": "[" + odd + "]", "returned": "[9007199254740997]",
	}
	p := open(t, runPage(t, e))
	p.shows(".facts", "18446744073709551615")
	p.shows("#violation", "read → "+huge, "key "+odd)
	p.is("#ring tbody tr", odd+" ● left out | 9007199254740995 the target | 9007199254740997 ■ not among the nearest")
	p.click("#zoom-all")
	p.click("#filter-key")
	p.press(odd)
	p.shows("#in-view", "2 operations")
	p.focus("#stage")
	p.press("n")
	p.is("#inspector h3", "write "+odd)
}

// A page is wanted most when something is off, so no history or witness may prevent one.
func TestAnyHistoryGetsAPage(t *testing.T) {
	processes := []history.Process{{}, {Client: 1}, {Client: 7}, {Client: -1}, {Name: "n1"}, {Name: "n2"}, {Name: history.Nemesis}}
	names := strings.Fields("read add remove broadcast deliver view start crash left start-partition stop-partition start-clock stop kill churn settled")
	values := []history.Value{history.Null, "1", `"a"`, "[]", "[1,2]", `{"group":1,"members":["n1"]}`, `{"id":1,"nodes":["n1"],"offset":5,"shape":"bridge"}`}
	rapid.Check(t, func(t *rapid.T) {
		var e outcome.Evidence
		for i := range rapid.IntRange(0, 40).Draw(t, "lines") {
			e.History = append(e.History, history.Op{
				Index: 2 * i, Time: rapid.SampledFrom([]time.Duration{history.NoTime, 0, time.Duration(i), 1 << 62}).Draw(t, "time"),
				Type: history.Type(rapid.IntRange(0, 3).Draw(t, "type")), Process: rapid.SampledFrom(processes).Draw(t, "process"),
				Node: rapid.SampledFrom([]string{"", "n1"}).Draw(t, "node"), F: rapid.SampledFrom(names).Draw(t, "f"), Value: rapid.SampledFrom(values).Draw(t, "value"),
			})
		}
		for i := range rapid.IntRange(0, 3).Draw(t, "violations") {
			witness := rapid.SliceOf(rapid.IntRange(-1, 90)).Draw(t, "witness")
			e.Run.Violations = append(e.Run.Violations, checkers.Violation{Property: fmt.Sprint(i), Witness: witness})
		}
		if err := html.WriteRun(io.Discard, e); err != nil {
			t.Fatal(err)
		}
	})
}

package html_test

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const pageLimit = 5_000_000

// largeRun has ten clients write, a millisecond apart, and every second write fails.
// Write number bad is the violation; padding lengthens all of the users' text.
func largeRun(t testing.TB, operations, bad int, padding string) outcome.Evidence {
	const clients, faultEvery = 10, 500
	e := outcome.Evidence{Run: outcome.Run{Name: "large", Result: checkers.Result{Verdict: checkers.Invalid}}, Logs: map[string]string{}}
	s := script{ops: make([]history.Op, 0, operations*21/10)}
	nodes := []string{"n1" + padding, "n2" + padding, "n3" + padding}
	var log strings.Builder
	for i := range operations {
		if i%(faultEvery/2) == 0 {
			line := nemesis.Line{ID: i / faultEvery, Shape: "one", Nodes: nodes[:1], Links: map[string][]string{nodes[0]: nodes[1:]}}
			s.event(i, history.Nemesis, []string{"start-partition", "stop-partition"}[i/(faultEvery/2)%2], history.Of(line))
		}
		value := history.Value(strconv.Itoa(i))
		if padding != "" {
			value = history.Text(string(value) + padding)
		}
		s.call(i, i+1, i%clients, nodes[i%len(nodes)], "write", "x"+padding, value, history.OK+history.Type(i%2))
		s.ops[len(s.ops)-1].Time -= time.Duration(i*7919%900) * time.Microsecond
		if i == bad {
			e.Run.Violations = []checkers.Violation{{Property: "planted", Message: "This write is the one.", Witness: []int{1, 2, len(s.ops) - 2, len(s.ops) - 1}}}
		}
		if i%10 == 0 {
			fmt.Fprintf(&log, "%.3f stored %d%s\n", float64(i)/1000, i, padding)
			at := time.Duration(i) * time.Millisecond
			e.Messages = append(e.Messages, outcome.Message{From: nodes[0], To: nodes[1], Type: "store", Body: padding, Sent: at, Received: at + 1})
		}
	}
	e.History, e.Logs[nodes[0]] = s.ops, writeLog(t, log.String())
	return e
}

func TestAMillionOperations(t *testing.T) {
	page := runPage(t, largeRun(t, 1_000_000, 700_000, ""))
	if len(page) >= pageLimit {
		t.Errorf("the page has %d bytes", len(page))
	}
	p := open(t, page)
	p.is("#coverage .tiles dd", "1,000,000 | 500,000 | 500,000 | 0")
	p.shows("#summarised", "of the 1,000,000 operations and events, around the violation", "are summarised", "the rest is in the run's logs folder")
	p.shows("#in-view", "Flat bars summarise the rest.")
	p.is("#violation .row:not(.fault) .what", "write 0 | write 700000")
	p.click("#violation .row.culprit")
	p.shows("#inspector .log .during", "stored 700000")
	p.shows("#inspector", "n1 cut off from the rest")

	evaluate[string](p, "location.hash = 'from=699000500000&to=701000500000'")
	p.revisit()
	p.is("#in-view", "2,001 operations and 0 events in view.")
}

func TestLongTextCannotSwellAPage(t *testing.T) {
	padding := strings.Repeat("<\x01", 300) // each becomes five or six bytes
	e := largeRun(t, 20_000, 10_000, padding)
	witness := make([]int, 2000)
	for i := range witness {
		witness[i] = i
	}
	for range 100 {
		e.Run.Violations = append(e.Run.Violations, checkers.Violation{Property: padding, Message: strings.Repeat(padding, 10), Witness: witness})
		e.Run.Warnings = append(e.Run.Warnings, strings.Repeat(padding, 10))
	}
	e.Test = strings.Repeat(padding, 1000)
	if size := len(runPage(t, e)); size >= pageLimit {
		t.Errorf("the page has %d bytes", size)
	}
}

func BenchmarkWriteAMillionOperations(b *testing.B) {
	e := largeRun(b, 1_000_000, 700_000, "")
	for b.Loop() {
		if err := html.WriteRun(io.Discard, e); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkOpenAMillionOperations times from navigation until the frame after the first drawing.
func BenchmarkOpenAMillionOperations(b *testing.B) {
	page := runPage(b, largeRun(b, 1_000_000, 700_000, ""))
	p := open(b, page)
	for b.Loop() {
		p.revisit()
		p.has("#lanes .marked")
		p.has("#latency path.series")
	}
	b.ReportMetric(float64(len(page))/1e6, "MB")
}

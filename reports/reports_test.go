package reports_test

import (
	"bytes"
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/reports"
)

func TestAPassingRunOpensEvenIfItWasKilledBeforeItsVerdict(t *testing.T) {
	dir := t.TempDir()
	plan, err := resolve.Resolve(spec.Test{System: "quorum", Seed: new(uint64(3)), Duration: text.Duration(time.Second), Faults: spec.Faults{}})
	if err == nil {
		_, err = execute.Execute(t.Context(), plan, execute.Options{Dir: dir})
	}
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		var page bytes.Buffer
		run, err := reports.Open(t.Context(), dir)
		if err != nil || run.Result.Verdict != checkers.Valid || run.Seed != 3 || len(run.History) == 0 {
			t.Fatalf("got %+v, %v", run.Result, err)
		}
		if err := reports.WriteHTML(&page, run); err != nil || !strings.Contains(page.String(), "system: quorum") {
			t.Errorf("the page lacks the run's test: %v", err)
		}
		_ = os.Remove(filepath.Join(dir, store.ResultFile))
	}
	if ops, _, err := reports.ReadHistory(t.Context(), dir); err != nil || len(ops) == 0 {
		t.Errorf("got %d lines, %v", len(ops), err)
	}
	if _, err := reports.Open(t.Context(), t.TempDir()); err == nil {
		t.Error("an empty folder opens")
	}
}

func TestOnlyAValidRunPassesAndTextStaysText(t *testing.T) {
	const markup = "<script>x</script>\x00"
	runs := []reports.Run{
		{Result: checkers.Result{Verdict: checkers.Valid}},
		{Name: markup, Result: checkers.Result{Verdict: checkers.Invalid, Violations: []checkers.Violation{{Property: "lost", Message: markup, Witness: []int{9}}}}},
		{Result: checkers.Result{Verdict: checkers.Invalid}},
		{},
	}
	var out bytes.Buffer
	var parsed struct {
		Suite struct {
			Failures int `xml:"failures,attr"`
			Errors   int `xml:"errors,attr"`
		} `xml:"testsuite"`
	}
	if err := reports.WriteJUnit(&out, runs...); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(out.Bytes(), &parsed); err != nil || parsed.Suite.Failures != 2 || parsed.Suite.Errors != 1 {
		t.Errorf("got %v in\n%s", err, &out)
	}
	for _, run := range runs {
		if err := reports.WriteHTML(&out, run); err != nil || strings.Contains(out.String(), "<script>x") {
			t.Errorf("%+v: the error is %v, or the markup got through", run, err)
		}
	}
}

package html_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

// simulate stores the first run of a test that has the verdict, and returns it with the path of its page.
func simulate(t *testing.T, test spec.Test, verdict checkers.Verdict) (outcome.Run, string) {
	t.Helper()
	execute := func(dir string) outcome.Run {
		plan, err := resolve.Resolve(test)
		if err != nil {
			t.Fatal(err)
		}
		record, err := execute.Execute(t.Context(), plan, execute.Options{Dir: dir})
		if err != nil {
			t.Fatal(err)
		}
		return record.Run
	}
	for seed := range uint64(100) {
		if test.Seed = new(seed + 1); execute("").Verdict == verdict {
			run := execute(filepath.Join(t.TempDir(), "run"))
			return run, filepath.Join(run.Dir, store.ReportFile)
		}
	}
	t.Fatalf("no seed is %s", verdict)
	return outcome.Run{}, ""
}

// judge checks a history as one that was imported.
func judge(t testing.TB, model string, ops []history.Op, params ...string) outcome.Evidence {
	t.Helper()
	m, err := models.Find(model)
	if err != nil {
		t.Fatal(err)
	}
	result, err := historytest.Checker(t, m, params...)(t.Context(), ops)
	if err != nil {
		t.Fatal(err)
	}
	return outcome.Evidence{Run: outcome.Run{Name: "history", Model: m.Name, Result: result}, History: ops}
}

// script builds a history line by line. Times are in milliseconds.
type script struct{ ops []history.Op }

func (s *script) add(at int, op history.Op) {
	op.Index, op.Time = len(s.ops), time.Duration(at)*time.Millisecond
	s.ops = append(s.ops, op)
}

// call adds an operation that no other line interrupts.
func (s *script) call(from, to, client int, node, f, key string, value history.Value, end history.Type) {
	op := history.Op{Process: history.Process{Client: client}, Node: node, F: f, Key: history.Text(key)}
	if f != "read" {
		op.Value = value
	}
	s.add(from, op)
	if op.Type, op.Value = end, value; end != history.OK {
		op.Error = "no quorum"
	}
	s.add(to, op)
}

func (s *script) event(at int, process, f string, value history.Value) {
	s.add(at, history.Op{Type: history.Info, Process: history.Process{Name: process}, F: f, Value: value})
}

// staleRead is a run of one second in which n3, cut off, answers with an overwritten value.
func staleRead(t *testing.T) outcome.Evidence {
	var s script
	for _, node := range []string{"n1", "n2", "n3"} {
		s.event(0, node, events.Start, history.Null)
	}
	clock := history.Of(nemesis.Line{ID: 0, Shape: "one", Nodes: []string{"n2"}, Offset: 40 * time.Millisecond})
	cut := history.Of(nemesis.Line{ID: 1, Shape: "one-way", Nodes: []string{"n3"}, Links: map[string][]string{"n3": {"n1", "n2"}}})
	s.call(10, 30, 0, "n1", "write", "y", "7", history.OK)
	s.event(50, history.Nemesis, "start-clock", clock)
	s.call(100, 140, 1, "n2", "read", "y", "7", history.OK)
	s.event(200, history.Nemesis, "stop-clock", clock)
	s.call(500, 520, 0, "n1", "write", "x", "1", history.OK)
	s.event(530, history.Nemesis, "start-partition", cut)
	s.call(540, 560, 1, "n2", "write", "x", "2", history.OK)
	s.call(580, 600, 2, "n3", "read", "x", "1", history.OK)
	s.call(700, 750, 2, "n3", "write", "y", "8", history.Fail)
	s.event(800, history.Nemesis, "stop-partition", cut)
	s.event(850, "n2", events.Crash, history.Null)
	s.call(900, 1000, 1, "n2", "write", "y", "9", history.Info)
	e := judge(t, "register", s.ops)
	e.Run.Backend, e.Run.Seed, e.Run.Dir, e.Run.Repeat = "local", 7, "runs/a b", "faultline run quorum --seed 7"
	e.Run.Assumptions = []checkers.Assumption{{Name: "skew", Bound: 50, Observed: 40, Unit: "ms", Held: true}}
	e.Logs = map[string]string{"n1": writeLog(t, "0.020000 stored y\n0.550000 stored x\n"), "n3": writeLog(t, "0.590000 answering from cache\n")}
	return e
}

func writeLog(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "node.log")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

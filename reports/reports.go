// Package reports writes the HTML and JUnit reports of any run or history, whether
// it passed or not. The HTML page is one file that needs no network.
package reports

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/files"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/junit"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/store"
)

// Run is a history and its verdict. Any field may be left out; without a Result the verdict is unknown.
type Run struct {
	// Name heads the report.
	Name string
	// Model names the specification that the history was judged by, such as "register".
	Model string
	// Backend and Seed say how the history was made. Backend is empty for one that came from elsewhere.
	Backend string
	Seed    uint64
	// Result is what the checker found.
	Result checkers.Result
	// History holds the lines, with ascending indexes.
	History []history.Op

	// stored is what else a run folder held, such as the nodes' logs.
	stored *outcome.Evidence
}

// Open reads a run folder. The run's HTML report also shows the folder's test, logs and
// messages. A run that was killed before it had a verdict is judged now.
func Open(ctx context.Context, dir string) (Run, error) {
	evidence, err := store.Evidence(ctx, dir)
	if errors.Is(err, fs.ErrNotExist) && evidence.Test != "" {
		var judged execute.Record
		judged, err = execute.Recheck(ctx, dir)
		evidence.Run = judged.Run
	}
	if err != nil {
		return Run{}, err
	}
	run := evidence.Run
	return Run{
		Name: run.Name, Model: run.Model, Backend: run.Backend, Seed: run.Seed, Result: run.Result, History: evidence.History, stored: &evidence,
	}, nil
}

// ReadHistory reads a history file in any format that `faultline check` takes. The
// warnings say what was wrong with it, such as a last line that was cut off.
func ReadHistory(ctx context.Context, path string) (ops []history.Op, warnings []string, err error) {
	read, err := reader.ReadFile(ctx, files.Find(path))
	return read.Ops, read.Warnings, err
}

// WriteHTML writes the page of a run: its verdict, each violation with its witness, and a timeline.
func WriteHTML(w io.Writer, run Run) error { return html.WriteRun(w, run.evidence()) }

// WriteJUnit writes JUnit XML with a test case for each run. An invalid run is a
// failure, and an unknown one is an error.
func WriteJUnit(w io.Writer, runs ...Run) error {
	var all []outcome.Run
	for _, run := range runs {
		all = append(all, run.evidence().Run)
	}
	content, err := junit.Runs(all)
	if err == nil {
		_, err = w.Write(content)
	}
	return err
}

func (r Run) evidence() (e outcome.Evidence) {
	if r.stored != nil {
		e = *r.stored
	}
	e.Run.Name, e.Run.Model, e.Run.Backend, e.Run.Seed = r.Name, r.Model, r.Backend, r.Seed
	e.Run.Result, e.History = r.Result, numbered(r.History)
	return e
}

// numbered gives indexes to a history that was built without them.
func numbered(ops []history.Op) []history.Op {
	if len(ops) < 2 || ops[0].Index < ops[len(ops)-1].Index {
		return ops
	}
	ops = slices.Clone(ops)
	for i := range ops {
		ops[i].Index = i
	}
	return ops
}

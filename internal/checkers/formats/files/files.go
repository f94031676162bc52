// Package files judges history files within limits on time and memory.
package files

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
)

const (
	// grace is how long a check may take to notice that its context has ended.
	grace = 2 * time.Second
	// leastPatience is the least time that a second reading of a file gets.
	leastPatience = 10 * time.Second
)

// Judged is a history and its verdict.
type Judged struct {
	checkers.Result
	// History is nil if the file could not be read within the limits.
	History []history.Op
}

// Find returns path or, if that is one of our run folders or of Jepsen's, the history in it.
func Find(path string) string {
	for _, name := range []string{"history.jsonl", "history.edn", "history.edn.gz", "history.txt"} {
		if info, err := os.Stat(filepath.Join(path, name)); err == nil && !info.IsDir() && path != "-" {
			return filepath.Join(path, name)
		}
	}
	return path
}

// ExpectedBytes returns how much memory the check of a file is likely to need at most, or 0.
func ExpectedBytes(path string) int64 {
	const perByte = 4
	info, err := os.Stat(Find(path))
	if err != nil {
		return 0
	}
	return perByte * info.Size()
}

// Check judges the file at path, or standard input if path is "-". The verdict
// is unknown if ctx ends first. An error is the file's fault, and starts with the path.
func Check(ctx context.Context, path string, check checkers.Checker, options Options) (Judged, error) {
	type answer struct {
		Judged
		err error
	}
	answered := make(chan answer, 1)
	go func() {
		judged, err := readAndCheck(ctx, path, check, options)
		answered <- answer{judged, err}
	}()
	// A read from a silent pipe cannot be interrupted, so it is left behind.
	overdue := make(chan struct{})
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, func() { close(overdue) }) })()
	select {
	case a := <-answered:
		return a.Judged, a.err
	case <-overdue:
		return Judged{Result: unknown(context.Cause(ctx), "before the history was read and checked")}, nil
	}
}

func readAndCheck(ctx context.Context, path string, check checkers.Checker, options Options) (Judged, error) {
	read, err := reader.ReadFile(ctx, path)
	if result, stopped := Stopped(ctx, err); stopped {
		return Judged{Result: result}, nil
	} else if err != nil {
		return Judged{}, err
	}
	if read, err = options.Apply(read); err != nil {
		return Judged{}, fmt.Errorf("%s: %w", path, err)
	}
	budget.ProgressOf(ctx)("checking", 0, 0)
	began := time.Now()
	result, err := check(ctx, read.Ops)
	if err != nil {
		return Judged{}, fmt.Errorf("%s: %w", path, err)
	}
	result.Warnings = append(read.Warnings, result.Warnings...)
	d := doubts{Options: options, read: read, check: check, result: &result, patience: leastPatience + 3*time.Since(began)}
	d.raise(ctx)
	return Judged{result, read.Ops}, nil
}

// Stopped returns the unknown result for an error which says that a limit or an interrupt ended the reading.
func Stopped(ctx context.Context, err error) (checkers.Result, bool) {
	at, ok := errors.AsType[*reader.Error](err)
	if !ok {
		return checkers.Result{}, false
	}
	if _, exhausted := errors.AsType[*budget.Exhausted](at.Err); !exhausted && !errors.Is(at.Err, context.Cause(ctx)) {
		return checkers.Result{}, false
	}
	return unknown(at.Err, fmt.Sprintf("while reading line %d", at.Line)), true
}

func unknown(cause error, where string) checkers.Result {
	return checkers.Result{Verdict: checkers.Unknown, Reason: budget.Explain(cause, where)}
}

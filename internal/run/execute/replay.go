package execute

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// Executor is Execute, or something around it.
type Executor func(context.Context, *resolve.Plan, Options) (Record, error)

// ReplayOptions say how to repeat a stored run.
type ReplayOptions struct {
	Times int
	// NewDir returns the folder for a name. Several repetitions go into numbered folders in it.
	NewDir  func(name string) (string, error)
	Execute Executor
}

// Replay repeats a stored run. It returns the repetition with the gravest verdict.
func Replay(ctx context.Context, stored string, options ReplayOptions) (gravest Record, replay outcome.Replay, err error) {
	// Making the new folder moves runs/latest, which is often what was named.
	if target, err := filepath.EvalSymlinks(stored); err == nil {
		stored = target
	}
	plan, err := Open(stored)
	if err != nil {
		return gravest, replay, err
	}
	before, err := store.Result(stored)
	if err != nil { // a killed run has none
		rechecked, _ := Recheck(ctx, stored)
		before = rechecked.Run
	}
	plan.RecoveryUntested = plan.Exact() && before.Format > 0 && before.Stats.Effects == nil && !before.Interrupted
	parent, err := options.NewDir(plan.Test.Name)
	if err != nil {
		return gravest, replay, err
	}
	replay = outcome.Replay{Of: stored, Property: before.Property()}
	for replay.Times < options.Times && (ctx.Err() == nil || replay.Times == 0) {
		dir := parent
		if replay.Times++; options.Times > 1 {
			dir = filepath.Join(parent, strconv.Itoa(replay.Times))
		}
		confirm := ConfirmNever
		if replay.Times == 1 {
			confirm = ConfirmAlways // so that a difference comes with its cause
		}
		record, err := options.Execute(ctx, plan, Options{Dir: dir, Confirm: confirm})
		if err == nil && plan.Exact() && replay.Difference == nil && !record.Interrupted {
			replay.Difference, err = firstDifference(filepath.Join(stored, store.HistoryFile), filepath.Join(dir, store.HistoryFile))
			replay.Identical = new(replay.Difference == nil)
		}
		if err != nil {
			return gravest, replay, err
		}
		if reproduces(record.Run, before) {
			replay.Reproduced++
		}
		if gravity(record.Verdict) > gravity(gravest.Verdict) {
			gravest = record
		}
	}
	return gravest, replay, nil
}

func reproduces(now, before outcome.Run) bool {
	same := func(v checkers.Violation) bool { return v.Property == before.Property() }
	return now.Verdict == before.Verdict && (before.Property() == "" || slices.ContainsFunc(now.Violations, same))
}

func gravity(verdict checkers.Verdict) int {
	return slices.Index([]checkers.Verdict{checkers.Valid, checkers.Unknown, checkers.Invalid}, verdict)
}

// firstDifference forgives the line ends that a checkout on Windows gives a file.
func firstDifference(storedPath, replayedPath string) (*outcome.Difference, error) {
	const mostShown = 400
	var sides [2]*bufio.Reader
	for i, path := range []string{storedPath, replayedPath} {
		file, err := os.Open(path)
		if err != nil {
			return nil, spec.Blame("", err)
		}
		defer file.Close()
		sides[i] = bufio.NewReader(text.UTF8(file))
	}
	for number := 1; ; number++ {
		var lines [2]string
		for i, side := range sides {
			line, err := side.ReadString('\n')
			if err != nil && !errors.Is(err, io.EOF) {
				return nil, err
			}
			lines[i] = strings.TrimRight(line, "\r\n")
		}
		if lines[0] != lines[1] {
			return &outcome.Difference{Line: number, Stored: text.Shorten(lines[0], mostShown), Replayed: text.Shorten(lines[1], mostShown)}, nil
		}
		if lines[0] == "" {
			return nil, nil
		}
	}
}

package execute

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
)

// Confirmation says when a run on a backend that repeats is made a second time. Unlike the
// simulator's nodes, programs have ways to break that promise, and only a second run shows it.
type Confirmation uint8

// The choices.
const (
	ConfirmFailures Confirmation = iota
	ConfirmAlways
	// ConfirmNever is for a search, which confirms only what it ends with.
	ConfirmNever
)

// A fingerprint is all by which two runs of a seed are compared, beside their histories.
type fingerprint struct {
	steps *os.File
	logs  hash.Hash
}

// takeFingerprint changes the options so that the run leaves one. It returns nil if none is needed.
func takeFingerprint(p *resolve.Plan, options *Options) (*fingerprint, error) {
	if !p.Backend.Repeats || options.Confirm == ConfirmNever {
		return nil, nil
	}
	file, err := os.CreateTemp("", "faultline-steps-")
	if err != nil {
		return nil, err
	}
	f, next := &fingerprint{steps: file, logs: sha256.New()}, options.Log
	options.steps, options.Log = file, func(node string, at time.Duration, line string) {
		if fmt.Fprintln(f.logs, node, int64(at), line); next != nil {
			next(node, at, line)
		}
	}
	return f, os.Remove(file.Name()) // it lasts until it is closed
}

func (f *fingerprint) close() {
	if f != nil {
		f.steps.Close()
	}
}

// confirm repeats the run if the options ask for that. If the two differ, the record is no longer called exact.
func (f *fingerprint) confirm(ctx context.Context, p *resolve.Plan, options Options, record *Record) {
	if f == nil || options.Confirm == ConfirmFailures && record.Verdict != checkers.Invalid {
		return
	}
	if record.Interrupted {
		record.Exact = false
		return
	}
	if err := f.repeat(ctx, p, record.History); err != nil {
		record.Exact = false
		record.Warnings = append(record.Warnings, notExact+err.Error())
	}
}

const notExact = "this run may not replay exactly: "

// WhyNotExact returns how a second run differed from this one, or "" if it did not or none was made.
func WhyNotExact(run outcome.Run) string {
	for _, warning := range run.Warnings {
		if why, found := strings.CutPrefix(warning, notExact); found {
			return why
		}
	}
	return ""
}

// repeat returns how a second run differed, or nil.
func (f *fingerprint) repeat(ctx context.Context, p *resolve.Plan, first []history.Op) error {
	options := Options{Confirm: ConfirmAlways}
	again, err := takeFingerprint(p, &options)
	if err != nil {
		return err
	}
	defer again.close()
	second, _, err := perform(ctx, p, options)
	if ctx.Err() != nil {
		return errors.New("the second run, which would have shown it, was interrupted")
	}
	same, divergence, compareErr := steps.Compare(io.NewSectionReader(f.steps, 0, math.MaxInt64), io.NewSectionReader(again.steps, 0, math.MaxInt64))
	var what string
	switch {
	case cmp.Or(err, compareErr) != nil:
		return fmt.Errorf("a second run of its seed failed: %w", cmp.Or(err, compareErr))
	case !slices.Equal(first, second.History):
		what = "another history"
	case !slices.Equal(f.logs.Sum(nil), again.logs.Sum(nil)):
		what = "the same history, but other logs"
	case !same:
		what = "the same history and logs, but by other steps"
	default:
		return nil
	}
	if divergence == nil {
		return fmt.Errorf("a second run of its seed gave %s, though the nodes did the same; does the workload depend on anything but the seed?", what)
	}
	return fmt.Errorf("a second run of its seed gave %s; %v.\n  If that cannot be mended, use --on local", what, divergence)
}

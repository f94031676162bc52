// Package harness runs faultline from `go test`: your own node, workload or
// checker, over many seeds, with the built-in parts for the rest.
//
//	func TestRegister(t *testing.T) {
//		harness.Check(t, harness.Test{System: mine, Workload: "register", Faults: []string{"partition", "crash"}})
//	}
//
// A failure names its seed and its report. With the environment variable
// FAULTLINE_SEED set, only that seed runs.
package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/nemesis"
	"github.com/faultline/faultline/reports"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/helper"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/nodes"
	"github.com/faultline/faultline/workloads"
)

const seedVariable = "FAULTLINE_SEED"

// Real backends start the running binary again as their agent, which must not then run the tests.
func init() {
	if testing.Testing() {
		helper.ServeIfAsked()
	}
}

// Test says what to run. It needs one of System, Builtin and File; any other
// field may be left out, and overrides the file if it is not.
type Test struct {
	// System is your own kind of node. It runs on sim.
	System nodes.System
	// Builtin names a built-in system, which runs on sim.
	Builtin string
	// File is the path of a test file, which may name any backend.
	File string

	// Workload names a built-in workload.
	Workload string
	// NewWorkload makes your own workload, once for each run. It needs Model or Checker.
	NewWorkload func() workloads.Workload
	// Model names a built-in model to use in place of the workload's.
	Model string
	// Checker is your own checker, to use in place of any model.
	Checker checkers.Checker

	// Nodes and Clients say how many there are of each.
	Nodes, Clients int
	// Rate is in operations a second, over all clients.
	Rate float64
	// Duration is how long the load and the faults last.
	Duration time.Duration
	// Faults names kinds of fault, or "none". With your own System, each seed
	// switches on some of them, and there are none by default.
	Faults []string
	// Schedule is the faults themselves, in place of Faults and a plan for each seed.
	Schedule nemesis.Schedule
	// CustomFaults are kinds of your own. They are all on, unless Faults says which kinds are.
	CustomFaults []nemesis.Custom
	// Bug is passed to the nodes in nodes.Config.
	Bug string
	// Params sets parameters. The names of your node's own begin with "node.".
	Params map[string]string

	// Seeds is how many seeds run, counting from 1: by default 100 where a seed
	// repeats a run exactly, and otherwise one. A test file's own seed runs alone.
	Seeds int
	// Dir is where a failed run's folder is made; by default, among the temporary files.
	Dir string
	// Shrink has a failure cut down to few faults and operations, which can take minutes.
	Shrink bool
	// Each, if set, is called with every run, whatever its verdict, for package reports to
	// write. A passing run's logs are there only until it returns.
	Each func(reports.Run)
}

// Outcome says how the seeds went.
type Outcome struct {
	// Valid and Unknown count the runs with those verdicts.
	Valid, Unknown int
	// Unrecovered counts the unknown runs in which the system never served again after healing.
	Unrecovered int
	// Reason says why the first of those was unknown, or else the first of all.
	Reason string
	// Failure is the first invalid run, after which no seed ran, or nil.
	Failure *Failure

	// doubted is the seed that Reason is about.
	doubted uint64
}

// Failure is an invalid run.
type Failure struct {
	// Seed repeats the run.
	Seed uint64
	// Result holds the violations.
	Result checkers.Result
	// Report is the path of the HTML report, which is in the run's folder.
	Report string
	// Schedule holds the run's faults.
	Schedule nemesis.Schedule
	// Shrunk is a smaller run that fails in the same way, if the test asks for one.
	Shrunk *Failure
}

// Check runs the test, and fails t if a seed is invalid, if the system never recovers in
// one, or if most of them cannot be judged.
func Check(t testing.TB, test Test) {
	t.Helper()
	repeat := "go test -run " + text.ShellWords("^"+strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^")+"$")
	switch outcome, err := run(t.Context(), test, repeat); {
	case err != nil:
		t.Fatal(text.Printable(err.Error()))
	case outcome.Failure != nil:
		t.Fatal(text.Printable(outcome.Failure.explain(repeat)))
	case outcome.Unrecovered > 0:
		t.Fatalf("in %d of %d seeds, such as seed %d, %s\nrepeat: %s=%d %s", outcome.Unrecovered, outcome.Valid+outcome.Unknown,
			outcome.doubted, text.Printable(outcome.Reason), seedVariable, outcome.doubted, repeat)
	case outcome.Valid == 0:
		t.Fatalf("no seed could be judged: %s", text.Printable(outcome.Reason))
	case outcome.Unknown > outcome.Valid:
		t.Fatalf("%d of %d seeds could not be judged, such as seed %d: %s", outcome.Unknown, outcome.Valid+outcome.Unknown, outcome.doubted, text.Printable(outcome.Reason))
	case outcome.Unknown > 0:
		t.Logf("%d seeds were valid and %d could not be judged: %s", outcome.Valid, outcome.Unknown, text.Printable(outcome.Reason))
	}
}

func (f *Failure) explain(repeat string) string {
	words := fmt.Sprintf("seed %d is invalid%s\n%s", f.Seed, strings.TrimSuffix(" ("+f.Result.Reason+")", " ()"), f.violation())
	if f.Shrunk != nil {
		words += "shrunk to " + digest.Plural(len(f.Shrunk.Schedule), "fault") + ":\n"
		for _, fault := range f.Shrunk.Schedule {
			words += "  " + fault.String() + "\n"
		}
		words += f.Shrunk.violation() + "shrunk run: " + f.Shrunk.Report + "\n"
	}
	return fmt.Sprintf("%sreport: %s\nrepeat: %s=%d %s", words, f.Report, seedVariable, f.Seed, repeat)
}

func (f *Failure) violation() string {
	if len(f.Result.Violations) == 0 {
		return ""
	}
	return f.Result.Violations[0].Property + ": " + f.Result.Violations[0].Message + "\n"
}

// Run runs the test's seeds until one is invalid. Its error means that the test is
// not well formed, that the set-up failed, or that ctx ended. Backends other than
// sim work only in a binary that `go test` made.
func Run(ctx context.Context, test Test) (Outcome, error) { return run(ctx, test, "go test") }

func run(ctx context.Context, test Test, repeat string) (outcome Outcome, err error) {
	given, parts, err := test.translate()
	if err != nil {
		return outcome, err
	}
	if value := os.Getenv(seedVariable); value != "" {
		seed, err := strconv.ParseUint(value, 10, 64)
		if err != nil {
			return outcome, fmt.Errorf("%s is %q, which is not a seed", seedVariable, value)
		}
		given.Seed = &seed
	}
	onlySeed := given.Seed != nil
	for seed := uint64(1); ; seed++ {
		if !onlySeed {
			given.Seed = new(seed)
		}
		plan, err := resolve.ResolveWith(given, parts)
		if err != nil {
			return outcome, err
		}
		record, err := test.execute(ctx, plan, fmt.Sprintf("%s=%d %s", seedVariable, *given.Seed, repeat))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return outcome, fmt.Errorf("seed %d: %w", *given.Seed, err)
		}
		if record.Verdict == checkers.Invalid {
			outcome.Failure, err = test.failure(ctx, plan, record)
			return outcome, err
		}
		if outcome.add(record); onlySeed || seed >= test.lastSeed(plan) {
			return outcome, nil
		}
	}
}

func (test Test) lastSeed(plan *resolve.Plan) uint64 {
	if test.Seeds == 0 && plan.Exact() {
		return 100
	}
	return uint64(max(1, test.Seeds))
}

func (o *Outcome) add(record execute.Record) {
	if record.Verdict == checkers.Valid {
		o.Valid++
		return
	}
	if o.Unknown++; o.Unknown == 1 || record.Unrecovered() && o.Unrecovered == 0 {
		o.Reason, o.doubted = record.Reason, record.Seed
	}
	if record.Unrecovered() {
		o.Unrecovered++
	}
}

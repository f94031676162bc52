// Package execute carries out a plan: it starts the cluster, drives the run loop,
// has the history judged and fills the run folder.
package execute

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/nemesis"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/judge"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// Options say what to do around a run.
type Options struct {
	// Dir is the run's folder, which is made if need be. Without one nothing is
	// written, which is much faster; an exact run can be repeated to keep it.
	Dir string
	// Repeat is the command that repeats the run; by default, a replay of Dir.
	Repeat string
	Meter  *loop.Meter
	// Log, if set, also gets the nodes' logs, and Watch each line that a program on sim or exact sends or receives.
	Log   cluster.Log
	Watch func(sent bool, line []byte)
	// Confirm concerns a backend that repeats, where steps takes the record of what the threads did.
	Confirm Confirmation
	steps   *os.File
}

// Record is a finished run.
type Record struct {
	outcome.Run
	History []history.Op
	// Turns are the turns that clients took, which spec.Test.Turns can select from.
	Turns []loop.TurnLine
}

// Execute runs a plan and judges it. When ctx ends it heals the cluster and
// judges what was recorded. Its error means that the harness or the set-up failed; what was
// recorded until then is judged and kept all the same, and a violation in it outranks the error.
func Execute(ctx context.Context, p *resolve.Plan, options Options) (Record, error) {
	started := time.Now()
	options.Meter = cmp.Or(options.Meter, &loop.Meter{})
	fingerprint, err := takeFingerprint(p, &options)
	if err != nil {
		return Record{}, err
	}
	defer fingerprint.close()
	record, warnings, failure := perform(ctx, p, options)
	if failure != nil && len(record.History) == 0 {
		return record, failure
	}
	options.Meter.Checking()
	if record.Run, err = judge.Run(ctx, p, record.History); err != nil {
		return record, cmp.Or(failure, err)
	}
	if failure != nil && record.Verdict == checkers.Invalid {
		failure, warnings = nil, append(warnings, "the harness failed too: "+failure.Error())
	}
	record.Started, record.Dir, record.Repeat = started.UTC().Truncate(time.Millisecond), options.Dir, options.Repeat
	record.Warnings = append(record.Warnings, warnings...)
	if failure == nil {
		fingerprint.confirm(ctx, p, options, &record)
	}
	if options.Dir == "" {
		return record, failure
	}
	record.Repeat = cmp.Or(record.Repeat, text.ShellWords("faultline", "replay", options.Dir))
	return record, cmp.Or(failure, keep(ctx, p, record))
}

// perform makes the history, and streams it to the folder if there is one.
func perform(ctx context.Context, p *resolve.Plan, options Options) (record Record, warnings []string, err error) {
	log := options.Log
	stream := func(history.Op) error { return nil }
	if options.Dir != "" {
		if err := store.Claim(options.Dir, p.Test, p.Schedule); err != nil {
			return record, nil, err
		}
		recorder, recordErr := store.Record(options.Dir)
		if recordErr != nil {
			return record, nil, recordErr
		}
		stream, log = recorder.Append, func(node string, at time.Duration, line string) {
			if recorder.Log(node, at, line); options.Log != nil {
				options.Log(node, at, line)
			}
		}
		defer func() {
			cut, closeErr := recorder.Close()
			if slices.Sort(cut); len(cut) > 0 {
				warnings = append(warnings, fmt.Sprintf("the log of %s was cut at its limit of %d MiB", strings.Join(cut, ", "), store.MaxLogBytes>>20))
			}
			err = cmp.Or(err, closeErr)
		}()
	}
	config, err := loopConfig(p, options.Meter)
	if err != nil {
		return record, nil, err
	}
	if slices.ContainsFunc(p.Schedule, func(f nemesis.Fault) bool { return f.After == nemesis.Logged }) {
		log = config.Logs.Watching(log)
	}
	const linesPerOp, mostReserved = 2.1, 1 << 20
	lines := make([]history.Op, 0, 64+int(min(p.Test.Rate*p.Test.Duration.D().Seconds()*linesPerOp, mostReserved)))
	config.Record = func(line history.Op) error {
		lines = append(lines, line)
		return stream(line)
	}
	if p.Test.On == spec.OnSim {
		record.Turns, err = simulate(ctx, p, config, simOptions{sim.Config{Log: log}, options.Watch})
	} else {
		run := p.Launch(log)
		run.Steps, run.Watch = options.steps, options.Watch
		record.Turns, err = runOnHosts(ctx, p, config, run)
	}
	record.History = lines
	return record, nil, err
}

func loopConfig(p *resolve.Plan, meter *loop.Meter) (loop.Config, error) {
	t := p.Test
	workload, err := p.Workload.New(p.Setup())
	return loop.Config{
		Seed: *t.Seed, Founders: p.Founders, Workload: workload, Clients: t.Clients, Rate: t.Rate, ActsOn: t.Turns.Has,
		Duration: t.Duration.D(), Timeout: t.Timeout.D(), Ending: p.Ending(), Traits: *p.Workload,
		Burst: p.Params.Number(resolve.Burst.Name), Logs: &loop.LogWatch{}, Rereads: p.KeepsFiles(),
		Schedule: p.Schedule, Kinds: p.Kinds, Victims: p.Victims, Served: p.Served, Profile: p.Terms.Profile, Base: p.BaseLink(), Meter: meter,
	}, err
}

func runOnHosts(ctx context.Context, p *resolve.Plan, config loop.Config, run launch.Run) ([]loop.TurnLine, error) {
	if run.Log == nil {
		run.Log = func(string, time.Duration, string) {}
	}
	hosts, err := p.Backend.Launch(ctx, run)
	if err != nil {
		if ctx.Err() != nil {
			return nil, nil // interrupted: an empty history is judged unknown
		}
		return nil, err
	}
	turns, err := loop.Run(ctx, config, hosts)
	return turns, errors.Join(err, hosts.Close())
}

func keep(ctx context.Context, p *resolve.Plan, record Record) error {
	if err := store.WriteJSON(filepath.Join(record.Dir, store.ResultFile), record.Run); err != nil {
		return err
	}
	if record.Verdict == checkers.Invalid && len(record.Violations) > 0 && record.Exact && p.Test.Server == nil && (p.Simulated() || len(p.Test.CustomFaults) == 0) {
		if messages := traceViolation(ctx, p, record); len(messages) > 0 {
			if err := store.WriteMessages(record.Dir, messages); err != nil {
				return err
			}
		}
	}
	return store.WriteReport(record.Run, record.History)
}

// Open returns the plan of a stored run.
func Open(dir string) (*resolve.Plan, error) {
	test, err := store.Test(dir)
	if err != nil {
		return nil, err
	}
	return resolve.Resolve(test)
}

// Recheck judges a stored run again, even one that was killed. It writes nothing.
func Recheck(ctx context.Context, dir string) (Record, error) {
	plan, err := Open(dir)
	if err != nil {
		return Record{}, err
	}
	stored, err := store.History(ctx, dir)
	if err != nil {
		return Record{}, err
	}
	run, err := judge.Run(ctx, plan, stored.Ops)
	if err != nil {
		return Record{}, &spec.Error{File: filepath.Join(dir, store.HistoryFile), Err: err}
	}
	earlier, _ := store.Result(dir) // a killed run has none
	run.Dir, run.Started = dir, earlier.Started
	run.Repeat = text.ShellWords("faultline", "replay", dir)
	run.Warnings = append(stored.Warnings, run.Warnings...)
	return Record{Run: run, History: stored.Ops}, nil
}

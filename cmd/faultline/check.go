package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/files"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/store"
)

func checkCommand() *cobra.Command {
	var flags checkFlags
	command := &cobra.Command{
		Use:   "check [--model MODEL] FILE...|RUN...",
		Short: "Judge history files against a model, or a stored run again",
		Long: `Judge history files against a model, or judge a stored run again.

A file holds JSON lines, a JSON array, or Jepsen's history.edn, history.txt or log,
and may be gzipped. "-" is standard input. 'faultline list' names the models.

The limits apply to each file, and reaching one gives the verdict unknown. Of several
files, an invalid one decides the exit code, then an unreadable one, then an unknown one.`,
		Example: `  faultline check --model register history.edn
  faultline check --model register --param nil-read=any --timeout 10s --json logs/*.log
  faultline check --model set --report report.html store/latest
  faultline check runs/latest --export history.edn`,
		RunE: func(command *cobra.Command, paths []string) error {
			paths, err := flags.resolve(paths)
			if err != nil {
				return err
			}
			flags.limits.TuneCollector(files.ExpectedBytes(paths[0]))
			return checkAll(command.Context(), &flags, paths)
		},
	}
	flags.add(command)
	return command
}

func checkAll(ctx context.Context, flags *checkFlags, paths []string) error {
	const unreadable checkers.Verdict = "unreadable"
	if flags.export != "" && flags.check == nil && !store.IsRun(paths[0]) {
		return exportAlone(ctx, flags.export, paths[0], flags.reading)
	}
	counts := map[checkers.Verdict]int{}
	for _, path := range paths {
		record, err := checkOne(ctx, flags, path)
		if err == nil {
			counts[record.Verdict]++
			if err = printChecked(flags, path, record); err == nil {
				err = flags.writeOutputs(path, record)
			}
		} else if flags.json {
			err = errors.Join(err, printJSON(map[string]string{"file": path, "error": err.Error()}))
		}
		if err != nil {
			counts[unreadable]++
			terminal.New(os.Stderr).Linef("faultline: %v", err)
		}
	}
	if len(paths) > 1 && !flags.json {
		terminal.New(os.Stdout).Linef("%d histories: %d valid, %d invalid, %d unknown, %d unreadable",
			len(paths), counts[checkers.Valid], counts[checkers.Invalid], counts[checkers.Unknown], counts[unreadable])
	}
	switch {
	case counts[checkers.Invalid] > 0:
		return exitStatus(exitInvalid)
	case counts[unreadable] > 0:
		return exitStatus(exitBadInput)
	case counts[checkers.Unknown] > 0:
		return exitStatus(exitUnknown)
	}
	return nil
}

// checkOne judges a file or a run. Only a run's record has a Backend.
func checkOne(ctx context.Context, flags *checkFlags, path string) (execute.Record, error) {
	ctx, cancel := flags.limits.Apply(ctx)
	defer cancel()
	var progress budget.Tracker
	progress.Report("reading", 0, 0)
	ctx = budget.WithProgress(ctx, progress.Report)
	defer terminal.ShowProgress(os.Stderr, func() string {
		stage, share, elapsed := progress.Read()
		return fmt.Sprintf("%s %v, %s %s", terminal.Bar(share), elapsed, stage, path)
	})()
	record := execute.Record{Run: outcome.Run{Name: filepath.Base(path), Model: flags.model}}
	if flags.check != nil {
		judged, err := files.Check(ctx, files.Find(path), flags.check, flags.reading)
		record.Result, record.History = judged.Result, judged.History
		return record, err
	}
	rechecked, err := execute.Recheck(ctx, path)
	if result, stopped := files.Stopped(ctx, err); stopped {
		record.Result = result
		return record, nil
	}
	return rechecked, err
}

func printChecked(flags *checkFlags, path string, record execute.Record) error {
	out := terminal.New(os.Stdout)
	if flags.export == "-" {
		out = terminal.New(os.Stderr)
	}
	switch {
	case flags.json:
		return printCheckedJSON(path, record.Run)
	case record.Backend != "":
		if _, err := os.Stat(filepath.Join(record.Dir, store.ReportFile)); err != nil {
			record.Dir = "" // a killed run has no report to point to
		}
		out.Run(record.Run, record.History)
	default:
		out.Linef("%s, as %s:", path, record.Model)
		out.Result(record.Result, record.History)
	}
	return nil
}

func printCheckedJSON(path string, run outcome.Run) error {
	for _, warning := range run.Warnings {
		terminal.New(os.Stderr).Linef("warning: %s: %s", path, warning)
	}
	if run.Backend != "" {
		return printJSON(struct {
			File string `json:"file"`
			outcome.Run
		}{path, run})
	}
	// Lists are never null, so that a script can loop over them.
	run.Violations, run.Assumptions = append([]checkers.Violation{}, run.Violations...), append([]checkers.Assumption{}, run.Assumptions...)
	return printJSON(struct {
		File  string `json:"file"`
		Model string `json:"model"`
		checkers.Result
	}{path, run.Model, run.Result})
}

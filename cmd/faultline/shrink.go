package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func shrinkCommand() *cobra.Command {
	var flags outputFlags
	var budget text.Duration
	var exact bool
	command := &cobra.Command{
		Use:   "shrink RUN",
		Short: "Cut a failing run down to its essence",
		Long: `Remove and shorten a failing run's faults, operations, clients, nodes and time,
while the same anomaly still shows and the system is asked to survive no more
than before. The result is an ordinary run folder, whose test.yaml can be
committed as a regression test.

On sim and exact, one run decides each step. A failure from a real backend is
first sought on exact and shrunk there, and the result says how often it fails on
the original backend. Failing that, each step is run several times in real time.`,
		Example: `  faultline shrink runs/latest
  faultline shrink runs/latest --budget 30m --out stale-read`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("budget") && budget <= 0 {
				return spec.Errorf("", "--budget: the value must be above 0")
			}
			progress, stop := terminal.WatchShrink(os.Stderr)
			options := shrink.Options{NewDir: flags.dir, Budget: budget.D(), Progress: progress}
			if command.Flags().Changed("exact") {
				options.Exact = &exact
			}
			result, err := shrink.Folder(command.Context(), args[0], options)
			if stop(); errors.Is(err, shrink.ErrNotReproduced) {
				terminal.New(os.Stderr).Linef("faultline: %s was not shrunk: %v", args[0], err)
				return exitStatus(exitUnknown)
			} else if err != nil {
				return err
			}
			status := printRun(result.Record, struct {
				outcome.Run
				Shrunk outcome.Shrunk `json:"shrunk"`
			}{result.Run, result.Shrunk}, flags.json)
			if !flags.json {
				terminal.New(os.Stdout).Shrunk(result.Shrunk)
			}
			return status
		},
	}
	flags.add(command)
	command.Flags().Var(&budget, "budget", "the most time to take (default 2m on sim, else 10m)")
	command.Flags().Lookup("budget").DefValue = "0"
	command.Flags().BoolVar(&exact, "exact", false, "seek a real failure on exact first; by default, unless that would run commands meant for docker or ssh here")
	return command
}

package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/text"
)

func runCommand() *cobra.Command {
	var flags runFlags
	command := &cobra.Command{
		Use:   "run SYSTEM|TEST.yaml|--bin PROGRAM --workload NAME [flags] [-- ARG...]",
		Short: "Run one test under faults, judge it and write a report",
		Long: `Run one test under faults, judge its history and write a run folder with a report.

With no flags, a built-in system runs its own workload under the harshest faults
that its assumptions allow. Flags override a test file.`,
		Example: `  faultline run quorum --bug read-one --seed 7
  faultline run examples/etcd/serializable.yaml --faults partition,crash
  faultline run --bin ./node.py --workload broadcast --faults partition`,
		RunE: func(command *cobra.Command, args []string) error {
			test, err := flags.test(command, args)
			if err != nil {
				return err
			}
			plan, err := resolve.Resolve(test)
			if err != nil {
				return err
			}
			dir, err := flags.runDir(plan)
			if err != nil {
				return err
			}
			record, err := runShowingProgress(command.Context(), plan, execute.Options{
				Dir: dir, Repeat: repeatCommand(command, args, &flags, *plan.Test.Seed),
			})
			if err != nil {
				return err
			}
			return printNewRun(record, flags.json)
		},
	}
	flags.add(command)
	return command
}

func repeatCommand(command *cobra.Command, args []string, flags *runFlags, seed uint64) string {
	var afterDash []string
	if dash := command.ArgsLenAtDash(); dash >= 0 {
		args, afterDash = args[:dash], slices.Concat([]string{"--"}, args[dash:])
	}
	return text.ShellWords(slices.Concat(
		[]string{"faultline", "run"}, args, flags.words("seed"), []string{"--seed", strconv.FormatUint(seed, 10)}, afterDash,
	)...)
}

// runShowingProgress names the seed first, so that even a killed run can be repeated.
func runShowingProgress(ctx context.Context, plan *resolve.Plan, options execute.Options) (execute.Record, error) {
	t := plan.Test
	fmt.Fprintln(os.Stderr, text.Printable(fmt.Sprintf("running %s on %s with seed %d, in %s", t.Name, t.On, *t.Seed, options.Dir)))
	options.Meter = &loop.Meter{}
	defer terminal.ShowProgress(os.Stderr, func() string { return terminal.RunProgress(options.Meter.Read(), t.Duration.D()) })()
	return execute.Execute(ctx, plan, options)
}

// printNewRun also says what to do with a failure that its seed may not bring back.
func printNewRun(record execute.Record, json bool) error {
	status := printRun(record, record.Run, json)
	if !json && record.Verdict == checkers.Invalid && !record.Exact && record.Backend != string(launch.Exact) {
		terminal.New(os.Stdout).Linef("shrink, and seek an exact replay: %s", text.ShellWords("faultline", "shrink", record.Dir))
	}
	return status
}

// printRun prints a run, or with --json the given form of it, and returns its exit status.
func printRun[T any](record execute.Record, jsonForm T, json bool) error {
	if !json {
		terminal.New(os.Stdout).Run(record.Run, record.History)
	} else if err := printJSON(jsonForm); err != nil {
		return err
	}
	return exitFor(record.Verdict)
}

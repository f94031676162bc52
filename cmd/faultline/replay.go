package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/spec"
)

func replayCommand() *cobra.Command {
	var flags outputFlags
	var times int
	command := &cobra.Command{
		Use:   "replay RUN",
		Short: "Run a stored run again",
		Long: `Run a stored run's test, schedule and workload again, into a new folder.

On sim and exact the history comes back byte for byte; if not, replay says where it
first differs. On real backends timing varies, and --times says how often the
violation came back. A run folder runs commands, as a Makefile does.`,
		Example: `  faultline replay runs/latest
  faultline replay runs/latest --times 10`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if times < 1 {
				return spec.Errorf("", "--times must be 1 or more, not %d", times)
			}
			record, replay, err := execute.Replay(command.Context(), args[0], execute.ReplayOptions{
				Times: times, NewDir: flags.dir, Execute: runShowingProgress,
			})
			if err != nil {
				return err
			}
			status := printRun(record, struct {
				outcome.Run
				outcome.Replay
			}{record.Run, replay}, flags.json)
			words := os.Stdout
			if flags.json {
				words = os.Stderr
			}
			terminal.New(words).Replay(replay)
			return status
		},
	}
	flags.add(command)
	command.Flags().IntVar(&times, "times", 1, "how many times to run it")
	return command
}

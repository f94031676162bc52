package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/backends/docker"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/spec"
)

func cleanCommand() *cobra.Command {
	var flags hostFlags
	var dryRun bool
	command := &cobra.Command{
		Use:   "clean [TEST.yaml|RUN]",
		Short: "Remove what dead runs left in Docker or on SSH hosts",
		Long: `Remove what dead runs left in Docker, or with --hosts or a test that names hosts,
on those. Runs that are alive, run folders and all that faultline did not make stay.`,
		Example: `  faultline clean
  faultline clean --hosts db1,db2,db3 --dry-run`,
		RunE: func(command *cobra.Command, args []string) error {
			test, config, err := flags.settings(args)
			if err != nil {
				return err
			}
			var lines []string
			switch {
			case test.On == spec.OnSSH:
				lines, err = ssh.Clean(command.Context(), test.SSH, config, dryRun)
			case flags.on == "" || test.On == spec.OnDocker:
				lines, err = docker.Clean(command.Context(), dryRun)
				if errors.Is(err, docker.ErrUnreachable) && test.On != spec.OnDocker {
					config.Say("skipping Docker: " + err.Error())
					err = nil
				}
			}
			if len(lines) == 0 && err == nil {
				lines = []string{"nothing to clean"}
			}
			for _, line := range lines {
				terminal.New(os.Stdout).Linef("%s", line)
			}
			return err
		},
	}
	flags.add(command)
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only say what would be removed")
	return command
}

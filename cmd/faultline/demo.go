package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/cmd/faultline/internal/demo"
	"github.com/faultline/faultline/internal/reports/terminal"
)

func demoCommand() *cobra.Command {
	var out string
	command := &cobra.Command{
		Use:   "demo",
		Short: "Watch faultline pass a correct system and catch a planted bug",
		Long: `Run five real processes of a quorum register under network partitions, once
correct and once with a planted bug. It needs no root. Where user namespaces are
not allowed, it says so and runs on sim.`,
		Example: "  faultline demo",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			asExpected, err := demo.Show(command.Context(), terminal.New(os.Stdout), out, runShowingProgress)
			if err == nil && !asExpected {
				return exitStatus(exitUnknown)
			}
			return err
		},
	}
	command.Flags().StringVar(&out, "out", "", "put the two run folders in this `folder`, not under runs/")
	return command
}

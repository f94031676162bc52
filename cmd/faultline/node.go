package main

import (
	"os"
	"os/signal"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/harness/catalogue"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/nodes"
)

var _ = register(nodeCommand)

// nodeCommand is how the agent runs a built-in system's node as a real process.
func nodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "node SYSTEM",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			system, err := catalogue.FindSystem(args[0])
			if err != nil {
				return spec.Blame("", err)
			}
			signal.Reset()
			return nodes.Serve(system.System, os.Stdin, os.Stdout)
		},
	}
}

package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/spec"
)

func listCommand() *cobra.Command {
	var json bool
	command := &cobra.Command{
		Use:   "list [NAME]",
		Short: "List the built-in systems, workloads, models and faults",
		Long: `List the built-in systems, workloads, models and faults. With the name of one,
show its planted bugs, shapes and parameters.`,
		Example: `  faultline list
  faultline list quorum
  faultline list --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			listing := catalogue.List()
			if len(args) > 0 {
				if listing, err = listing.Only(args[0]); err != nil {
					return spec.Blame("", err)
				}
			}
			switch {
			case json:
				return printJSON(listing)
			case len(args) > 0:
				terminal.New(os.Stdout).Details(listing)
			default:
				terminal.New(os.Stdout).Listing(listing)
			}
			return nil
		},
	}
	command.Flags().BoolVar(&json, "json", false, "print one JSON object")
	return command
}

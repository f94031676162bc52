package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/browse"
	"github.com/faultline/faultline/internal/text"
)

func reportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "report RUN|CAMPAIGN",
		Short: "Write the HTML report of a stored run, campaign or sweep again",
		Long: `Write report.html into the folder of a run, campaign or sweep, and print its path.
A campaign's JUnit XML and Markdown, and a sweep's CSV and JSON, are written too.

Each of them writes its own report as it ends. Use this after a kill, or to get
the pages of a newer release. A run that has no result is judged first. The exit
code is 0 once the page is written, whatever the verdict.`,
		Example: `  faultline report runs/latest`,
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			path, err := browse.Rewrite(command.Context(), args[0])
			if err == nil {
				fmt.Println(text.Printable(path))
			}
			return err
		},
	}
}

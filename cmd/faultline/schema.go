package main

import (
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/spec"
)

const testSchemaTitle = "faultline test file"

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:       "schema [test|campaign]",
		Short:     "Print the JSON Schema of test files or campaign files, for editors",
		Example:   "  faultline schema > test.schema.json",
		ValidArgs: []string{"test", "campaign"},
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		RunE: func(_ *cobra.Command, args []string) error {
			schema := spec.Schema[spec.Test](testSchemaTitle, catalogue.Choices(launch.Backends()))
			if slices.Contains(args, "campaign") {
				schema = spec.Schema[campaign.File]("faultline campaign file", catalogue.Choices(launch.Backends()))
			}
			_, err := os.Stdout.Write(schema)
			return err
		},
	}
}

package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/harness/catalogue"
)

var _ = register(schemaCommand)

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the JSON Schema of test files, for editors",
		Example: "  faultline schema > test.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			_, err := os.Stdout.Write(catalogue.TestSchema())
			return err
		},
	}
}

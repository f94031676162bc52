package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/version"
)

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  faultline version",
		Args:    cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			fmt.Printf("faultline %s (format %d, %s, %s/%s)\n", version.String(), outcome.Format, runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}

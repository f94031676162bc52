package main

import (
	"fmt"
	"os/signal"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/cmd/faultline/internal/starter"
	"github.com/faultline/faultline/internal/text"
)

func initCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [FILE]",
		Short: "Write a test file to start from",
		Long: `Write a commented test file, faultline.yaml by default. It runs as it is, on a
small built-in server; change its start command and its client to test your own.`,
		Example: `  faultline init
  faultline run faultline.yaml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			path := append(args, "faultline.yaml")[0]
			if err := starter.Write(path); err != nil {
				return err
			}
			_, err := fmt.Fprintln(command.OutOrStdout(), text.Printable("wrote "+path+"; run it with: "+text.ShellWords("faultline", "run", path)))
			return err
		},
	}
}

// sampleServerCommand is the server that the file from init starts.
func sampleServerCommand() *cobra.Command {
	var sample starter.Sample
	command := &cobra.Command{
		Use:    "sample-server",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			signal.Reset()
			return sample.Serve()
		},
	}
	flags := command.Flags()
	flags.StringVar(&sample.Listen, "listen", "127.0.0.1:8080", "the address to serve on")
	flags.StringVar(&sample.Primary, "primary", "127.0.0.1:8080", "the address of the node that keeps the data")
	flags.StringVar(&sample.DataDir, "data", ".", "the folder for the data")
	flags.BoolVar(&sample.StaleReads, "stale-reads", false, "answer reads from memory when the primary cannot be reached")
	return command
}

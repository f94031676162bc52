package main

import (
	"fmt"
	"net"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/browse"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func serveCommand() *cobra.Command {
	var address string
	command := &cobra.Command{
		Use:   "serve [DIR]",
		Short: "List and show stored runs and campaigns in a browser",
		Long: `List the run and campaign folders below DIR (runs, by default), and serve their
reports and files until interrupted.

The server is read-only, and serves nothing else. It listens on loopback, on port
8080 or, if that is taken, a free one. It has no password: with another --listen
address, whoever can reach it can read the runs.`,
		Example: `  faultline serve
  faultline serve nightly --listen 9000`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			dir := append(args, store.RunsDir)[0]
			site, err := browse.Open(dir)
			if err != nil {
				return err
			}
			defer site.Close()
			listener, err := listen(address)
			if err != nil && !command.Flags().Changed("listen") {
				listener, err = listen("0")
			}
			if err != nil {
				return spec.Errorf("", "--listen %s: %w", address, err)
			}
			if !browse.IsLoopback(listener) {
				fmt.Fprintln(os.Stderr, "Warning: whoever can reach this address can read the runs.")
			}
			fmt.Printf("Serving %s at http://%s/\n", text.Printable(dir), listener.Addr())
			return site.Serve(command.Context(), listener)
		},
	}
	command.Flags().StringVar(&address, "listen", "8080", "a port on loopback, or `HOST:PORT`")
	return command
}

func listen(address string) (net.Listener, error) {
	if _, err := strconv.Atoi(address); err == nil {
		address = net.JoinHostPort("127.0.0.1", address)
	}
	return net.Listen("tcp", address)
}

package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// hostFlags are the run flags that say where to look, for commands that run no test.
type hostFlags struct{ runFlags }

func (f *hostFlags) add(command *cobra.Command) {
	f.set = command.Flags()
	f.set.StringVar(&f.on, "on", "", "only this `backend`")
	f.set.StringSliceVar(&f.hosts, "hosts", nil, "the SSH `hosts`, such as a,b,c")
	f.set.StringVar(&f.agent, "agent", "", "the `path` of a faultline built for the hosts, if this one does not run there")
	command.Args = cobra.MaximumNArgs(1)
	addCompletions(command)
	command.ValidArgsFunction = nil
}

// settings returns the test file's or run folder's, if one is named, with the flags applied.
func (f *hostFlags) settings(args []string) (test spec.Test, config backend.Config, err error) {
	if len(args) == 1 {
		path := args[0]
		if store.IsRun(path) {
			path = filepath.Join(path, store.TestFile)
		}
		if test, err = spec.Load(path); err != nil {
			return test, config, spec.Blame("", err)
		}
	}
	if test.On == "" && test.SSH != nil && len(test.SSH.Hosts) > 0 {
		test.On = spec.OnSSH
	}
	if err = f.apply(&test); err != nil {
		return test, config, err
	}
	config.Say = func(message string) { fmt.Fprintln(os.Stderr, text.Printable(message)) }
	config.Executable, err = os.Executable()
	return test, config, err
}

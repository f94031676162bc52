// Command faultline runs a distributed system, breaks it on a seeded schedule,
// and checks what its clients saw against a specification.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/run/helper"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/version"
)

func main() {
	helper.ServeIfAsked()
	os.Exit(dispatch())
}

func dispatch() (code int) {
	// Go's own exit code for a panic is 2, which would read as a verdict.
	defer func() {
		if cause := recover(); cause != nil {
			fmt.Fprintf(os.Stderr, "faultline: this is a bug in faultline; please report it: %v\n%s", cause, debug.Stack())
			code = exitFailure
		}
	}()
	// The first signal lets a run heal and be judged; a second one ends the process.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	root, began := rootCommand(), false
	noteBeginning(root, &began)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitValid
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintln(os.Stderr, "faultline:", text.Printable(err.Error()))
	switch {
	case !began:
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitBadInput
	case spec.IsUserError(err):
		return exitBadInput
	}
	return exitFailure
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "faultline",
		Short: "Break a distributed system on a seeded schedule, and check what its clients saw",
		Long: `faultline runs a distributed system, breaks it on a seeded schedule, records what
its clients saw, and checks that record against a specification.

Exit codes: 0 valid, 1 invalid, 2 unknown, 254 bad arguments or input, 255 the
harness or the set-up failed.`,
		Example: `  faultline demo
  faultline run quorum --bug read-one
  faultline check --model register history.edn`,
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("faultline {{.Version}}\n")
	root.SetFlagErrorFunc(suggestFlag)
	root.AddCommand(
		demoCommand(), runCommand(), replayCommand(), shrinkCommand(), checkCommand(), maelstromCommand(),
		campaignCommand(), workerCommand(), sweepCommand(), mergeCommand(), reportCommand(), serveCommand(),
		initCommand(), sampleServerCommand(), schemaCommand(), listCommand(), doctorCommand(), cleanCommand(), versionCommand(),
	)
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(faultline completion bash)"
	}
	return root
}

// noteBeginning tells a command's own errors from cobra's, which are all about usage.
func noteBeginning(command *cobra.Command, began *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*began = true
			return run(command, args)
		}
	}
	for _, child := range command.Commands() {
		noteBeginning(child, began)
	}
}

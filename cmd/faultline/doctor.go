package main

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/cmd/faultline/internal/doctor"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/spec"
)

func doctorCommand() *cobra.Command {
	var flags hostFlags
	command := &cobra.Command{
		Use:   "doctor [TEST.yaml]",
		Short: "Find out which backends and faults work here, and how to mend the rest",
		Long: `Find out which backends and faults work here, by trying each on a real host, and
say how to mend the rest. A test file lends its docker and ssh settings.

When --on, --hosts or the test names a backend, only that one is tried, and the
exit code is 255 unless all of it works. Disk faults count only if the test has some.`,
		Example: `  faultline doctor
  faultline doctor --hosts db1,db2,db3`,
		RunE: func(command *cobra.Command, args []string) error {
			test, config, err := flags.settings(args)
			if err != nil {
				return err
			}
			backends := launch.Backends()
			if test.On != "" {
				found, err := launch.Find(test.On)
				if err != nil {
					return test.Source.Locate(spec.Blame("on", err))
				}
				backends = []spec.Backend{found.Name}
			}
			findings := doctor.Examine(command.Context(), backends, test, config)
			if err := printFindings(findings, flags.json); err != nil {
				return err
			}
			if test.On != "" && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return !f.Works && !f.Optional }) {
				return exitStatus(exitFailure)
			}
			return nil
		},
	}
	flags.add(command)
	command.Flags().BoolVar(&flags.json, "json", false, "print JSON on stdout, one finding a line")
	return command
}

func printFindings(findings []doctor.Finding, json bool) error {
	var rows [][]string
	var remedies []string
	for _, f := range findings {
		if json {
			if err := printJSON(f); err != nil {
				return err
			}
			continue
		}
		where := strings.TrimSpace(string(f.Backend) + " " + f.Host)
		if f.Works {
			rows = append(rows, []string{where, f.Faults, "yes", terminal.Wrap(f.Detail, 40)})
		} else {
			// A remedy stays whole, so that its commands can be copied.
			rows, remedies = append(rows, []string{where, f.Faults, "no", "see below"}), append(remedies, where+": "+f.Detail)
		}
	}
	if out := terminal.New(os.Stdout); !json {
		out.Table([]string{"backend", "faults", "works", "how"}, rows)
		for _, remedy := range remedies {
			out.Linef("\n%s", remedy)
		}
	}
	return nil
}

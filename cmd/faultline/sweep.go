package main

import (
	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/sweep"
)

func sweepCommand() *cobra.Command {
	var flags campaignFlags
	var vary []string
	command := &cobra.Command{
		Use:   "sweep SYSTEM|TEST.yaml --vary NAME=A,B,C",
		Short: "Vary one or two parameters, and find where the system starts to break",
		Long: `Run a test on the same seeds at each value of one or two parameters. For each
point it gives the share of failing runs with a 95% interval; for each curve, the
value at which failures begin, beside the bound that the system assumes.

NAME is any parameter, or nodes, clients, rate, duration, timeout, settle, faults,
bug, workload or on. The folder holds the table as sweep.csv and sweep.json.`,
		Example: `  faultline sweep churn-register --vary churn-rate=1,2,3,4,6,10
  faultline sweep churn-register --vary delay=50ms..300ms:50ms --vary nodes=5,10`,
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.options(command, args)
			if err != nil {
				return err
			}
			axes, err := sweep.ParseVary(vary)
			if err != nil {
				return err
			}
			if err := sweep.Configure(&options, axes); err != nil {
				return err
			}
			return runCampaign(command.Context(), options, flags.json)
		},
	}
	flags.add(command, false)
	command.Flags().StringArrayVar(&vary, "vary", nil, "a parameter and its values, as `NAME=A,B,C` or NAME=FROM..TO:STEP; may be given twice")
	return command
}

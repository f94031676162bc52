package main

import (
	"cmp"
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/explore/publish"
	"github.com/faultline/faultline/internal/explore/sweep"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
)

func campaignCommand() *cobra.Command {
	var flags campaignFlags
	command := &cobra.Command{
		Use:   "campaign SYSTEM|FILE.yaml",
		Short: "Run tests on many seeds, group the failures and shrink one of each",
		Long: `Run a test, or a campaign file's matrix of tests, on many seeds. Failures are
grouped by system, planted bug, anomaly and whether the assumptions held, and one
of each group is shrunk. Passing runs keep only a line of summary.

Each seed also chooses the load, the mix of operations, the number of keys, and
the pace and subset of faults, unless the test fixes them; see --swarm.

If a campaign is interrupted or killed, the same command carries it on.`,
		Example: `  faultline campaign quorum --bug read-one --seeds 1..1000
  faultline campaign nightly.yaml --budget 8h --baseline last-night --out tonight
  faultline campaign nightly.yaml --shard 2/8 --out shard-2`,
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.options(command, args)
			if err != nil {
				return err
			}
			return runCampaign(command.Context(), options, flags.json)
		},
	}
	flags.add(command, true)
	return command
}

func runCampaign(ctx context.Context, options campaign.Options, json bool) error {
	stop := func() {}
	options.Notice = terminal.New(os.Stderr).Notice
	options.Watch = func(progress func() outcome.CampaignProgress) {
		stop = terminal.WatchCampaign(os.Stderr, progress)
	}
	summary, err := campaign.Run(ctx, options)
	if stop(); summary.Dir == "" {
		return err
	}
	return concludeCampaign(summary, err, json)
}

// concludeCampaign prints the results even after a failure, such as a full disk.
func concludeCampaign(summary outcome.Campaign, failure error, json bool) error {
	var printing error
	out := terminal.New(os.Stdout)
	if curves, err := sweep.Of(summary); err == nil {
		if failure = cmp.Or(failure, publish.Sweep(curves)); json {
			printing = printJSON(curves)
		} else {
			out.Sweep(curves)
		}
	} else if failure = cmp.Or(failure, publish.Campaign(summary)); json {
		printing = printJSON(summary)
	} else {
		out.Campaign(summary)
	}
	if summary.Verdict != checkers.Invalid && summary.Errors > 0 {
		return cmp.Or[error](failure, printing, exitStatus(exitFailure))
	}
	return cmp.Or(failure, printing, exitFor(summary.Verdict))
}

const workerCommandName = "campaign-worker"

// workerCommand is the process in which a campaign makes its runs.
func workerCommand() *cobra.Command {
	return &cobra.Command{
		Use:                workerCommandName + " CAMPAIGN",
		Hidden:             true,
		Args:               cobra.ExactArgs(1),
		DisableFlagParsing: true,
		RunE: func(_ *cobra.Command, args []string) error {
			replies := os.Stdout
			os.Stdout = os.Stderr // whatever a node prints is no reply
			return campaign.Serve(args[0], os.Stdin, replies)
		},
	}
}

package main

import (
	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/campaign"
)

func mergeCommand() *cobra.Command {
	var flags outputFlags
	var partial bool
	command := &cobra.Command{
		Use:   "merge CAMPAIGN... --out DIR",
		Short: "Join the shards of a campaign or a sweep",
		Long: `Join the folders of a campaign's shards into the folder that the unsharded
campaign would have made. A shard that is missing, unfinished or given twice is
named, and nothing is written.`,
		Example: `  faultline merge shard-1 shard-2 shard-3 --out nightly`,
		Args:    cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			summary, err := campaign.Merge(args, flags.dir, partial)
			if err != nil {
				return err
			}
			return concludeCampaign(summary, nil, flags.json)
		},
	}
	flags.add(command)
	command.Flags().BoolVar(&partial, "partial", false, "merge even if shards are missing or unfinished; the verdict is then never valid")
	return command
}

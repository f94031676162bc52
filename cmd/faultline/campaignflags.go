package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

// campaignFlags are shared by campaign and sweep. They override the file.
type campaignFlags struct {
	runFlags
	file            campaign.File
	shrink          bool
	shard, baseline string
	expect          []string
}

func (f *campaignFlags) add(command *cobra.Command, shrinks bool) {
	f.runFlags.add(command)
	f.set.Var(&f.file.Seeds, "seeds", "the seeds (default 1..100, or as many as --budget allows)")
	f.set.Var(&f.file.Budget, "budget", "start no run after this long, such as 8h")
	f.set.IntVarP(&f.file.Jobs, "jobs", "j", 0, "how many runs go at once (default one a core where time is virtual, else as many as the machine has room for)")
	f.set.Var(&f.file.RunLimit, "run-limit", "stop a run after this much wall time (default 10m, plus a real run's length)")
	f.set.IntVar(&f.file.Keep, "keep", campaign.DefaultKeep, "how many run folders to keep in each group of failures")
	f.set.BoolVar(&f.shrink, "shrink", shrinks, "shrink one failure of each group; --shrink=false does not")
	f.set.Var(&f.file.ShrinkBudget, "shrink-budget", "the time for shrinking each (default 2m on sim and exact, else 10m)")
	f.set.StringVar(&f.shard, "shard", "", "make only the share `I/N` of the runs, from 1; auto asks Slurm, auto/N Kubernetes too")
	f.set.StringVar(&f.baseline, "baseline", "", "compare with the campaign in this `folder`, and run its failures first")
	f.set.StringArrayVar(&f.expect, "expect", nil, "do not fail for this `property` or anomaly, or for broken-assumptions; may be repeated")
	for _, name := range []string{"budget", "run-limit", "shrink-budget"} {
		f.set.Lookup(name).DefValue = "0"
	}
	_ = f.set.MarkHidden("seed")
	_ = command.MarkFlagDirname("baseline")
}

func (f *campaignFlags) options(command *cobra.Command, args []string) (o campaign.Options, err error) {
	if len(args) == 1 && command.ArgsLenAtDash() < 0 && namesFile(args[0]) && !store.IsRun(args[0]) {
		if o.File, err = campaign.ReadFile(args[0]); err != nil {
			return o, err
		}
		o.Override = f.apply
	} else if o.Test, err = f.test(command, args); err != nil {
		return o, err
	}
	_ = f.apply(&o.Fixed) // some flags need a whole test, and are checked against each
	if err := f.applyOwn(&o); err != nil {
		return o, spec.Blame("", err)
	}
	executable, err := os.Executable()
	o.Worker, o.Dir, o.Baseline = []string{executable, workerCommandName}, f.out, f.baseline
	return o, err
}

func (f *campaignFlags) applyOwn(o *campaign.Options) (err error) {
	if f.set.Changed("seed") {
		return fmt.Errorf("a campaign takes --seeds, such as --seeds %d..%d", f.seed, f.seed)
	}
	for _, flag := range []struct {
		name      string
		aboveZero bool
		apply     func()
	}{
		{"seeds", true, func() { o.Seeds = f.file.Seeds }},
		{"shrink", true, func() { o.Shrink = &f.shrink }},
		{"budget", f.file.Budget > 0, func() { o.Budget = f.file.Budget }},
		{"jobs", f.file.Jobs > 0, func() { o.Jobs = f.file.Jobs }},
		{"run-limit", f.file.RunLimit > 0, func() { o.RunLimit = f.file.RunLimit }},
		{"keep", f.file.Keep > 0, func() { o.Keep = f.file.Keep }},
		{"shrink-budget", f.file.ShrinkBudget > 0, func() { o.ShrinkBudget = f.file.ShrinkBudget }},
	} {
		if !f.set.Changed(flag.name) {
			continue
		}
		if !flag.aboveZero {
			return fmt.Errorf("--%s: the value must be above 0", flag.name)
		}
		flag.apply()
	}
	for _, word := range f.expect {
		var expected campaign.Expected
		if err := expected.UnmarshalText([]byte(word)); err != nil {
			return fmt.Errorf("--expect: %w", err)
		}
		o.Expected = append(o.Expected, expected)
	}
	if f.set.Changed("shard") {
		if o.Shard, err = campaign.ParseShard(f.shard, os.Getenv); err != nil {
			return fmt.Errorf("--shard: %w", err)
		}
	}
	return nil
}

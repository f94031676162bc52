// Package browse makes the pages of stored runs and campaigns, and serves them.
package browse

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/explore/publish"
	"github.com/faultline/faultline/internal/explore/sweep"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

func hasReport(dir string) bool { return store.IsRun(dir) || campaign.Is(dir) }

// Rewrite writes the reports of a run, campaign or sweep into its folder, and returns the page's path.
// A run that was killed before it had a result is judged first.
func Rewrite(ctx context.Context, dir string) (string, error) {
	if _, err := os.Stat(dir); err != nil {
		return "", spec.Blame("", err)
	}
	if !hasReport(dir) {
		return "", spec.Errorf("", "%s is not a run or campaign folder: it holds neither %s nor %s. For a history file, use `faultline check --report`",
			dir, store.ScheduleFile, campaign.ManifestFile)
	}
	// The page's replay command must outlast runs/latest.
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, store.ReportFile), visitor{
		sweep: publish.Sweep, campaign: publish.Campaign,
		run: func(e outcome.Evidence) error {
			return store.WriteReport(e.Run, e.History)
		},
		judge: func() (outcome.Run, error) {
			record, err := execute.Recheck(ctx, dir)
			return record.Run, err
		},
	}.visit(ctx, dir)
}

// visitor says what to do with each kind of folder.
type visitor struct {
	sweep    func(outcome.Sweep) error
	campaign func(outcome.Campaign) error
	run      func(outcome.Evidence) error
	// judge supplies the result of a run that has none.
	judge func() (outcome.Run, error)
}

func (v visitor) visit(ctx context.Context, dir string) error {
	switch {
	case sweep.Is(dir):
		s, err := sweep.Load(dir)
		if err != nil {
			return err
		}
		return v.sweep(s)
	case campaign.Is(dir):
		c, err := campaign.Load(dir)
		if err != nil {
			return err
		}
		return v.campaign(c)
	}
	e, err := store.Evidence(ctx, dir)
	// Of the files that can be missing, the result is read last, and only it sets Dir.
	if errors.Is(err, fs.ErrNotExist) && e.Run.Dir != "" {
		e.Run, err = v.judge()
	}
	if err != nil {
		return err
	}
	return v.run(e)
}

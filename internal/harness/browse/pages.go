// Package browse makes the pages of stored runs and campaigns, and serves them.
package browse

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/internal/harness/campaign"
	"github.com/faultline/faultline/internal/harness/folder"
	"github.com/faultline/faultline/internal/harness/runner"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/harness/sweep"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
)

func hasReport(dir string) bool { return folder.IsRun(dir) || campaign.Is(dir) }

// Rewrite writes the page of a run, campaign or sweep into its folder, and returns its path.
// A run that was killed before it had a result is judged first.
func Rewrite(ctx context.Context, dir string) (string, error) {
	if _, err := os.Stat(dir); err != nil {
		return "", spec.Blame("", err)
	}
	if !hasReport(dir) {
		return "", spec.Errorf("", "%s is not a run or campaign folder: it holds neither %s nor %s. For a history file, use `faultline check --report`",
			dir, folder.ScheduleFile, campaign.ManifestFile)
	}
	// The page's replay command must outlast runs/latest.
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	page, err := makePage(ctx, dir, func() (outcome.Run, error) {
		record, err := runner.Recheck(ctx, dir)
		return record.Run, err
	})
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, folder.ReportFile)
	return path, folder.WriteFile(path, page)
}

// makePage calls judge for a run that has no result.
func makePage(ctx context.Context, dir string, judge func() (outcome.Run, error)) ([]byte, error) {
	var page bytes.Buffer
	var err error
	switch {
	case sweep.Is(dir):
		var s outcome.Sweep
		if s, err = sweep.Load(dir); err == nil {
			err = html.WriteSweep(&page, s)
		}
	case campaign.Is(dir):
		var c outcome.Campaign
		if c, err = campaign.Load(dir); err == nil {
			err = html.WriteCampaign(&page, c)
		}
	default:
		var e outcome.Evidence
		if e, err = readRun(ctx, dir, judge); err == nil {
			err = html.WriteRun(&page, e)
		}
	}
	return page.Bytes(), err
}

func readRun(ctx context.Context, dir string, judge func() (outcome.Run, error)) (outcome.Evidence, error) {
	e, err := folder.Evidence(ctx, dir)
	// Of the files that can be missing, the result is read last, and only it sets Dir.
	if errors.Is(err, fs.ErrNotExist) && e.Run.Dir != "" {
		e.Run, err = judge()
	}
	return e, err
}

package browse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/explore/sweep"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
)

const (
	maxListed   = 1000
	maxSearched = 20_000
)

// listReports searches the nearest folders first, and those from the last name
// back, since the name of a run's folder begins with its time.
func (s *Site) listReports(ctx context.Context, top string) html.Index {
	index := html.Index{Name: s.onDisk(top)}
	for queue, searched := []string{"."}, 0; len(queue) > 0 && ctx.Err() == nil; queue, searched = queue[1:], searched+1 {
		if index.Cut = searched == maxSearched || len(index.Reports) == maxListed; index.Cut {
			break
		}
		name := path.Join(top, queue[0])
		if s.holdsReport(name) {
			listed := s.describe(name)
			listed.Path = queue[0]
			index.Reports = append(index.Reports, listed)
			continue
		}
		entries, _ := fs.ReadDir(s.root.FS(), name) // a folder that cannot be read has nothing to show
		for _, entry := range slices.Backward(entries) {
			if entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") {
				queue = append(queue, path.Join(queue[0], entry.Name()))
			}
		}
	}
	slices.SortStableFunc(index.Reports, func(a, b html.Listed) int { return b.Started.Compare(a.Started) })
	return index
}

func (s *Site) describe(name string) html.Listed {
	dir, describe := s.onDisk(name), describeRun
	if campaign.Is(dir) {
		describe = describeCampaign
	}
	var listed html.Listed
	err := s.requirePlainFiles(name)
	if err == nil {
		listed, err = describe(dir)
	}
	if err != nil {
		listed.Verdict, listed.Summary = outcome.Errored, err.Error()
	}
	if info, err := fs.Stat(s.root.FS(), name); err == nil && listed.Started.IsZero() {
		listed.Started = info.ModTime()
	}
	return listed
}

func describeRun(dir string) (html.Listed, error) {
	run, err := store.Result(dir)
	if errors.Is(err, fs.ErrNotExist) {
		run = unjudged(dir)
		return html.Listed{Kind: "run", Verdict: run.Verdict, Summary: run.Reason}, nil
	}
	summary := fmt.Sprintf("%s on %s, seed %d", run.Name, run.Backend, run.Seed)
	if finding := cmp.Or(run.Property(), run.Reason); finding != "" {
		summary += ": " + finding
	}
	return html.Listed{Kind: "run", Verdict: run.Verdict, Summary: summary, Started: run.Started}, err
}

func describeCampaign(dir string) (html.Listed, error) {
	c, err := campaign.Load(dir)
	listed := html.Listed{
		Kind: "campaign", Verdict: c.Verdict, Started: c.Started,
		Summary: fmt.Sprintf("%s: %s of %s runs failed", c.Name, humanize.Comma(int64(c.Invalid)), humanize.Comma(int64(c.Runs))),
	}
	if sweep.Is(dir) {
		listed.Kind = "sweep"
	}
	if !c.Finished {
		listed.Summary += ", so far"
	}
	return listed, err
}

func (s *Site) listFiles(name string) html.Index {
	entries, _ := fs.ReadDir(s.root.FS(), name) // a folder that cannot be read has nothing to show
	index := html.Index{Name: s.onDisk(name), Cut: len(entries) > maxListed}
	for _, entry := range entries[:min(len(entries), maxListed)] {
		if entry.IsDir() {
			index.Files = append(index.Files, html.File{Path: entry.Name() + "/"})
		} else if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			index.Files = append(index.Files, html.File{Path: entry.Name(), Size: info.Size()})
		}
	}
	return index
}

package campaign

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

// The campaign holds ownerLock, and each of its workers a share of workersLock.
const (
	ownerLock   = ".lock"
	workersLock = ".workers"
)

// place is a campaign's folder, locked.
type place struct {
	dir  string
	lock *flock.Flock
	*manifest
	resumed bool
}

var errBusy = errors.New("another faultline is working on this campaign")

// lockFolder goes without the lock on a file system that has none, as some clusters' do not.
func lockFolder(dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, ownerLock))
	if locked, err := lock.TryLock(); err == nil && !locked {
		return nil, &spec.Error{File: dir, Err: errBusy}
	}
	return lock, nil
}

// open carries on the same campaign if it finds it, and otherwise begins it.
func (o *Options) open(m *manifest) (*place, error) {
	if o.Dir != "" && Is(o.Dir) {
		return resume(o.Dir, m)
	}
	if o.Dir == "" {
		if found, err := findUnfinished(m); found != nil || err != nil {
			return found, err
		}
	}
	// The baseline may be runs/latest, which a new folder would replace.
	if err := m.follow(o.Baseline); err != nil {
		return nil, err
	}
	dir := o.Dir
	if dir == "" {
		var err error
		if dir, err = store.New(store.RunsDir, m.Name); err != nil {
			return nil, err
		}
	}
	p, err := claim(dir, m)
	if err != nil {
		return nil, err
	}
	if err = m.write(dir); err != nil {
		p.lock.Close()
	}
	return p, err
}

// claim locks a folder that holds nothing which a campaign would overwrite.
func claim(dir string, m *manifest) (*place, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		if isFull(err) {
			return nil, err
		}
		return nil, spec.Errorf("", "cannot make the campaign's folder: %w", err)
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, spec.Blame("", err)
	}
	for _, found := range entries {
		// A campaign that was killed as it began leaves its lock and part of its manifest.
		if name := found.Name(); name != ownerLock && name != "lost+found" && !strings.HasPrefix(name, ManifestFile+".") {
			return nil, spec.Errorf("", "%s already holds %s, and nothing is ever overwritten; choose a new or empty folder", dir, name)
		}
	}
	lock, err := lockFolder(dir)
	return &place{dir: dir, lock: lock, manifest: m}, err
}

func resume(dir string, m *manifest) (*place, error) {
	stored, err := readManifest(dir)
	if err != nil {
		return nil, err
	}
	if why := m.differs(stored); why != "" {
		return nil, spec.Errorf("", "%s %s, and results are never mixed or overwritten; choose another folder", dir, why)
	}
	lock, err := lockFolder(dir)
	if err != nil {
		return nil, err
	}
	m.Started, m.Seeds, m.Baseline = stored.Started, stored.Seeds, stored.Baseline
	m.First, m.Unvaried = stored.First, stored.Unvaried
	if err := m.write(dir); err != nil {
		lock.Close()
		return nil, err
	}
	return &place{dir: dir, lock: lock, manifest: m, resumed: true}, nil
}

// findUnfinished returns the latest folder under runs in which this campaign was cut short.
func findUnfinished(m *manifest) (*place, error) {
	entries, _ := os.ReadDir(store.RunsDir) // with none, there is nothing to carry on
	for _, found := range slices.Backward(entries) {
		dir := filepath.Join(store.RunsDir, found.Name())
		if !found.IsDir() || !strings.Contains(found.Name(), store.SafeName(m.Name)) || !Is(dir) {
			continue
		}
		var summary outcome.Campaign
		if store.ReadJSON(filepath.Join(dir, SummaryFile), &summary) == nil && summary.Finished {
			continue
		}
		// Any other mistake says that the folder is another campaign's, or is in use.
		if p, err := resume(dir, m); err == nil || isFull(err) {
			return p, err
		}
	}
	return nil, nil
}

// awaitOrphans waits for the workers of a killed campaign, which may still be
// taking their clusters down.
func (p *place) awaitOrphans(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*realGrace)
	defer cancel()
	lock := flock.New(filepath.Join(p.dir, workersLock))
	defer lock.Close()
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s: workers of an earlier attempt are still running; end them, or choose another folder", p.dir)
	}
	return nil
}

// tidy removes the folders of runs that never counted, or that were displaced.
func (p *place) tidy(t *tally) error {
	kept := map[string]bool{}
	for _, j := range t.keptRuns() {
		kept[j.path()] = true
	}
	entries, err := os.ReadDir(filepath.Join(p.dir, keptDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, found := range entries {
		if path := keptDir + "/" + found.Name(); !kept[path] {
			err = errors.Join(err, os.RemoveAll(within(p.dir, path)))
		}
	}
	return err
}

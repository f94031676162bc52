package campaign

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/version"
)

// The files of a campaign folder.
const (
	ManifestFile = "campaign.json"
	JournalFile  = "runs.jsonl"
	SummaryFile  = "summary.json"
	testsDir     = "tests"
	keptDir      = "runs"
	shrunkDir    = "shrunk"
)

// DefaultKeep is how many run folders a group keeps, unless the campaign says.
const DefaultKeep = 5

// manifest is campaign.json: all that is settled before the first run.
type manifest struct {
	Format  int    `json:"format"`
	Version string `json:"version"`
	Name    string `json:"name"`
	// ID is a digest of the tests and the seeds asked for, which a campaign's shards share.
	ID string `json:"id"`
	// Build is a checksum of faultline and of the tests' files.
	Build   string    `json:"build"`
	Started time.Time `json:"started"`
	Seeds   Seeds     `json:"seeds"`
	Shard   Shard     `json:"shard,omitzero"`
	// Lacks names the shards that a partial merge went without.
	Lacks    []string       `json:"lacks,omitempty"`
	Keep     int            `json:"keep"`
	Sweep    bool           `json:"sweep,omitempty"`
	Axes     []outcome.Axis `json:"axes"`
	Cells    []cell         `json:"tests"`
	Expected []Expected     `json:"expected,omitempty"`
	// FineGroups says that groups are told apart by bug and anomaly, which the first release did not do.
	FineGroups bool `json:"fine_groups,omitempty"`
	// First are the baseline's failures, which run before the rest.
	First []job `json:"first,omitempty"`
	// Unvaried are those of them that failed with no conditions varied, and so must run that way again.
	Unvaried []job     `json:"unvaried,omitempty"`
	Baseline *baseline `json:"baseline,omitempty"`
}

func testPath(test int) string { return fmt.Sprintf("%s/%d.yaml", testsDir, test) }

func (j job) path() string { return fmt.Sprintf("%s/%d-%d", keptDir, j.Test, j.Seed) }

func within(dir, path string) string { return filepath.Join(dir, filepath.FromSlash(path)) }

func baseName(path string) string { return filepath.Base(filepath.FromSlash(path)) }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Is reports whether dir is a campaign's folder, finished or not.
func Is(dir string) bool { return exists(filepath.Join(dir, ManifestFile)) }

func (o *Options) newManifest() (*manifest, error) {
	if err := o.checkLimits(); err != nil {
		return nil, o.Source.Locate(err)
	}
	if o.Seeds.IsZero() && o.Budget == 0 {
		o.Seeds = DefaultSeeds
	}
	axes, cells, err := o.expand()
	if err != nil {
		return nil, err
	}
	m := &manifest{
		Format: outcome.Format, Version: version.String(), Name: cmp.Or(o.Name, cells[0].test.Name),
		Started: time.Now().UTC().Truncate(time.Millisecond), Seeds: o.Seeds, Shard: o.Shard,
		Keep: cmp.Or(o.Keep, DefaultKeep), Sweep: len(o.Vary) > 0, Axes: append([]outcome.Axis{}, axes...), Cells: cells, Expected: o.Expected,
		FineGroups: true,
	}
	return m, m.identify(o.Worker[0])
}

// identify leaves the folders of the tests' files out of the ID, since shards may
// run in different checkouts.
func (m *manifest) identify(executable string) error {
	id, files := sha256.New(), []string{executable}
	fmt.Fprintln(id, m.Seeds, m.Sweep)
	for _, c := range m.Cells {
		content, err := spec.Marshal(c.test)
		if err != nil {
			return err
		}
		for _, path := range store.Files(c.test) {
			content = bytes.ReplaceAll(content, []byte(path), []byte(baseName(path)))
			if !slices.Contains(files, path) {
				files = append(files, path)
			}
		}
		fmt.Fprintf(id, "%q %q\n", c.Label, content)
	}
	build := crc32.NewIEEE()
	for _, path := range files {
		// One that cannot be read is for the run to report.
		if file, err := os.Open(path); err == nil {
			_, _ = io.Copy(build, file)
			file.Close()
		}
	}
	m.ID, m.Build = fmt.Sprintf("%x", id.Sum(nil)[:8]), fmt.Sprintf("%x", build.Sum(nil))
	return nil
}

func readManifest(dir string) (*manifest, error) {
	if !Is(dir) {
		return nil, spec.Errorf("", "%s is not a campaign folder: it holds no %s", dir, ManifestFile)
	}
	path, m := filepath.Join(dir, ManifestFile), &manifest{}
	err := store.ReadJSON(path, m)
	if m.Format > outcome.Format {
		err = fmt.Errorf("the campaign has format %d and this release reads up to %d; upgrade faultline to open it", m.Format, outcome.Format)
	} else if err != nil {
		return nil, err
	}
	strayJob := slices.ContainsFunc(m.First, func(j job) bool { return j.Test < 1 || j.Test > len(m.Cells) })
	if err == nil && (m.Format < 1 || len(m.Cells) == 0 || m.Seeds.IsZero() || m.Keep < 1 || strayJob || m.Shard != Shard{} && !m.Shard.valid()) {
		err = errors.New("it is damaged: its format, tests, seeds, keep or shard is missing or out of range")
	}
	if err != nil {
		return nil, &spec.Error{File: path, Err: err}
	}
	return m, nil
}

func (m *manifest) write(dir string) error {
	return store.WriteJSON(filepath.Join(dir, ManifestFile), m)
}

func (m *manifest) writeTests(dir string) error {
	if err := os.MkdirAll(filepath.Join(dir, testsDir), 0o755); err != nil {
		return err
	}
	for i, c := range m.Cells {
		content, err := spec.Marshal(c.test)
		if err == nil {
			err = store.WriteFile(within(dir, testPath(i+1)), content)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *manifest) sameRelease(other *manifest) bool {
	return m.Version == other.Version && m.FineGroups == other.FineGroups
}

// differs says why a stored campaign cannot be carried on as this one, or returns "".
func (m *manifest) differs(stored *manifest) string {
	switch {
	case !m.sameRelease(stored):
		return "holds results from another release of faultline, which --baseline can carry on from"
	case stored.ID != m.ID:
		return "holds a campaign with other tests or seeds"
	case stored.Shard != m.Shard:
		return "holds another shard of this campaign (" + cmp.Or(stored.Shard.String(), "the whole") + ")"
	case stored.Build != m.Build:
		return "holds results from another build of faultline or of the test's files"
	}
	return ""
}

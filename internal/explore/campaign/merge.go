package campaign

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

type piece struct {
	dir string
	*manifest
	summary outcome.Campaign
}

// shard takes a whole campaign for its own only shard.
func (p piece) shard() Shard { return cmp.Or(p.Shard, Shard{1, 1}) }

// Merge joins the shards of a campaign in a new folder, and leaves them as they
// are. Unless partial is set, all must be there and finished.
func Merge(dirs []string, newDir func(name string) (string, error), partial bool) (outcome.Campaign, error) {
	pieces, err := readPieces(dirs)
	if err != nil {
		return outcome.Campaign{}, err
	}
	whole := *pieces[0].manifest
	if whole.Shard, whole.Lacks = (Shard{}), lacks(pieces); len(whole.Lacks) > 0 && !partial {
		return outcome.Campaign{}, spec.Errorf("", "%s; --partial merges what there is", strings.Join(whole.Lacks, "; "))
	}
	var warnings []string
	for _, p := range pieces {
		if whole.Keep = min(whole.Keep, p.Keep); p.Started.Before(whole.Started) {
			whole.Started = p.Started
		}
		if p.Build != whole.Build {
			warnings = append(warnings, fmt.Sprintf("shards %v and %v were run with different builds of faultline or of the tests' files", pieces[0].shard(), p.shard()))
		}
		if p.Shard.Count > 0 {
			for _, warning := range p.summary.Warnings {
				warnings = append(warnings, fmt.Sprintf("shard %v: %s", p.Shard, warning))
			}
		}
	}
	out, err := newDir(whole.Name)
	if err != nil {
		return outcome.Campaign{}, err
	}
	target, err := claim(out, &whole)
	if err != nil {
		return outcome.Campaign{}, err
	}
	defer target.lock.Close()
	summary, err := join(target, pieces, warnings)
	if err != nil {
		// The folder was empty, and half a merge would only be in the way of the next.
		for _, name := range []string{ManifestFile, JournalFile, testsDir, keptDir, shrunkDir} {
			_ = os.RemoveAll(filepath.Join(out, name))
		}
	}
	return summary, Explain(err)
}

func readPieces(dirs []string) ([]piece, error) {
	var pieces []piece
	for _, dir := range dirs {
		m, err := readManifest(dir)
		if err != nil {
			return nil, err
		}
		p := piece{dir: dir, manifest: m}
		if p.summary, err = Load(dir); err != nil {
			return nil, err
		}
		for _, other := range pieces {
			if err := p.fits(other); err != nil {
				return nil, err
			}
		}
		pieces = append(pieces, p)
	}
	slices.SortFunc(pieces, func(a, b piece) int { return cmp.Compare(a.Shard.Index, b.Shard.Index) })
	return pieces, nil
}

func (p piece) fits(other piece) error {
	switch {
	case p.ID != other.ID || len(p.Cells) != len(other.Cells):
		return spec.Errorf("", "%s and %s are not shards of one campaign: their tests or seeds differ", other.dir, p.dir)
	case p.Seeds != other.Seeds || !slices.Equal(p.First, other.First):
		return spec.Errorf("", "%s and %s were run against different baselines, so they split the runs differently", other.dir, p.dir)
	case p.shard().Count != other.shard().Count:
		return spec.Errorf("", "%s is shard %v and %s is shard %v, which come from different splits", other.dir, other.shard(), p.dir, p.shard())
	case p.shard() == other.shard():
		return spec.Errorf("", "shard %v is given twice: as %s and as %s", p.shard(), other.dir, p.dir)
	}
	return nil
}

// lacks says what keeps the pieces, which are in order, from making a whole.
func lacks(pieces []piece) []string {
	var missing, problems []string
	count, rest := pieces[0].shard().Count, pieces
	for index := 1; index <= count; index++ {
		if len(rest) == 0 || rest[0].shard().Index != index {
			missing = append(missing, strconv.Itoa(index)+"/"+strconv.Itoa(count))
			continue
		}
		if !rest[0].summary.Finished {
			problems = append(problems, fmt.Sprintf("shard %v (%s) has not finished", rest[0].shard(), rest[0].dir))
		}
		rest = rest[1:]
	}
	switch len(missing) {
	case 0:
		return problems
	case 1:
		return append(problems, "shard "+missing[0]+" is missing")
	}
	return append(problems, "shards "+text.Shorten(strings.Join(missing, ", "), 1000)+" are missing")
}

func join(target *place, pieces []piece, warnings []string) (outcome.Campaign, error) {
	journal, err := openJournal(target.dir, 0)
	if err != nil {
		return outcome.Campaign{}, err
	}
	t := newTally(target.manifest)
	for _, p := range pieces {
		if err == nil {
			_, err = readJournal(p.dir, len(p.Cells), func(e entry) error {
				t.add(e)
				return journal.append(e)
			})
		}
	}
	if err = errors.Join(err, journal.close()); err != nil {
		return outcome.Campaign{}, err
	}
	if err := gather(target.dir, pieces, t); err != nil {
		return outcome.Campaign{}, err
	}
	if err := target.write(target.dir); err != nil {
		return outcome.Campaign{}, err
	}
	summary := t.summary(target.dir, true, warnings)
	return summary, store.WriteJSON(filepath.Join(target.dir, SummaryFile), summary)
}

// gather copies the tests, and the folders that the unsharded campaign would have kept.
func gather(out string, pieces []piece, t *tally) error {
	take := func(from piece, path string) error {
		if !exists(within(from.dir, path)) {
			return nil
		}
		return os.CopyFS(within(out, path), os.DirFS(within(from.dir, path)))
	}
	err := take(pieces[0], testsDir)
	for key, g := range t.groups {
		shrunk := false
		for _, j := range g.kept {
			i := slices.IndexFunc(pieces, func(p piece) bool { return p.owns(j) })
			if i < 0 || err != nil {
				continue
			}
			err = take(pieces[i], j.path())
			if _, absent := shrink.Load(within(pieces[i].dir, key.shrunkPath())); err == nil && absent == nil && !shrunk {
				err, shrunk = take(pieces[i], key.shrunkPath()), true
			}
		}
	}
	return err
}

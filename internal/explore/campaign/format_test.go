package campaign

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/spec"
)

// formatOne returns a copy of a folder that format 1 wrote, less its reports. It must never be made anew.
func formatOne(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "format-1"))); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestAFormatOneFolderStillOpens(t *testing.T) {
	stored, err := Load(formatOne(t))
	if err != nil {
		t.Fatal(err)
	}
	if stored.Runs != 6 || stored.Verdict != checkers.Invalid || len(stored.Cells) != 2 || len(stored.Failures) != 1 || stored.Groups[0].Shrunk == nil {
		t.Fatalf("got %+v", stored)
	}
	for _, dir := range []string{stored.Failures[0].Dir, stored.Groups[0].Shrunk.Dir} {
		if run, err := execute.Recheck(t.Context(), dir); err != nil || run.Property() != "linearizability" {
			t.Errorf("%s is %s: %v", dir, run.Verdict, err)
		}
	}
	// A merge sums it up again from its manifest and its journal.
	merged, err := Merge([]string{stored.Dir}, func(string) (string, error) { return t.TempDir(), nil }, false)
	if err != nil {
		t.Fatal(err)
	}
	mustEqual(t, stored, merged)
}

func TestADamagedFolderIsRefusedWithTheCause(t *testing.T) {
	for _, c := range []struct{ file, old, replacement, want string }{
		{ManifestFile, `"format": 1`, `"format": 2, "seeds": []`, "upgrade faultline"},
		{ManifestFile, `"keep": 1`, `"keep": 0`, "damaged"},
		{ManifestFile, `"keep": 1`, `"keep": 1, "first": [{"test": 9}]`, "damaged"},
		{ManifestFile, `{`, `[`, "campaign.json:2"},
		{JournalFile, `"test":2`, `"test":3`, "runs.jsonl:2"},
		{JournalFile, `{`, "\x00", "runs.jsonl:1"},
	} {
		dir := formatOne(t)
		path := filepath.Join(dir, c.file)
		writeFile(t, path, strings.Replace(readFile(t, path), c.old, c.replacement, 1))
		if err := os.Remove(filepath.Join(dir, SummaryFile)); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(dir); !spec.IsUserError(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.replacement, err, c.want)
		}
	}
}

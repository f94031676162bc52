package execute

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/run/store"
)

// copyOfFormat1 returns a run folder as format 1 stored it, apart from its report.
// Every later release must open it, so it is never made anew.
func copyOfFormat1(t *testing.T) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "run-format-1"))); err != nil {
		t.Fatal(err)
	}
	return dir
}

// sameJSON fails if a value has lost any part of the file that it was read from.
func sameJSON[T any](t *testing.T, path string, value T) {
	t.Helper()
	var stored, written any
	data, _ := json.Marshal(value)
	if err := store.ReadJSON(path, &stored); err != nil || json.Unmarshal(data, &written) != nil {
		t.Fatal(err)
	}
	added := cmp.FilterPath(func(p cmp.Path) bool {
		field, isField := p.Last().(cmp.MapIndex)
		if !isField {
			return false
		}
		was, _ := field.Values()
		return !was.IsValid()
	}, cmp.Ignore())
	if diff := cmp.Diff(stored, written, added); diff != "" {
		t.Errorf("%s:\n%s", path, diff)
	}
}

func TestARunFolderOfFormat1OpensWhole(t *testing.T) {
	dir := copyOfFormat1(t)
	evidence, err := store.Evidence(t.Context(), dir)
	if err != nil || len(evidence.History) != evidence.Run.Stats.Lines || len(evidence.Messages) == 0 {
		t.Fatalf("%d lines and %d messages: %v", len(evidence.History), len(evidence.Messages), err)
	}
	evidence.Run.Dir = "run-format-1"
	sameJSON(t, filepath.Join(dir, store.ResultFile), evidence.Run)

	record, err := Recheck(t.Context(), dir)
	// The release did not store these, and its history tells them.
	evidence.Run.Stats.Planned, evidence.Run.Stats.NodeMessages = record.Stats.Planned, evidence.Run.Stats.Messages
	if err != nil || record.Verdict != checkers.Invalid || record.Property() != evidence.Run.Property() || !cmp.Equal(record.Stats, evidence.Run.Stats) {
		t.Errorf("judged again, it is %s, %v", summary(record.Run), err)
	}
	if err := store.WriteReport(record.Run, record.History); err != nil {
		t.Error(err)
	}

	plan, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	sameJSON(t, filepath.Join(dir, store.ScheduleFile), plan.Schedule)
	if replayed, err := Execute(t.Context(), plan, Options{}); err != nil || replayed.Property() != record.Property() || replayed.Stats.Faults != 5 {
		t.Errorf("replayed, it is %s, %v", summary(replayed.Run), err)
	}
}

func TestAKilledRunIsJudgedAndNeverValid(t *testing.T) {
	dir := copyOfFormat1(t)
	whole, err := os.ReadFile(filepath.Join(dir, store.HistoryFile))
	if err != nil || os.Remove(filepath.Join(dir, store.ResultFile)) != nil {
		t.Fatal(err)
	}
	verdicts := map[checkers.Verdict]bool{}
	for kept := 0; kept < bytes.LastIndex(whole, []byte(`{"index"`)); kept += 53 {
		if err := os.WriteFile(filepath.Join(dir, store.HistoryFile), whole[:kept], 0o644); err != nil {
			t.Fatal(err)
		}
		record, err := Recheck(t.Context(), dir)
		if verdicts[record.Verdict] = true; err != nil || record.Verdict == checkers.Valid || !record.Interrupted {
			t.Fatalf("its first %d bytes give %s, %v", kept, summary(record.Run), err)
		}
	}
	if len(verdicts) != 2 {
		t.Errorf("the verdicts were only %v", verdicts)
	}
}

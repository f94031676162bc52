package campaign

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// The seeds on which an unlucky worker dies and hangs.
const (
	fatalSeed   = 3
	hangingSeed = 5
)

// TestMain lets the test binary be its own worker.
func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != "worker" && os.Args[1] != "unlucky-worker" {
		os.Exit(m.Run())
	}
	var tasks io.Reader = os.Stdin
	if os.Args[1] == "unlucky-worker" {
		tasks = sabotage(tasks)
	}
	if err := Serve(os.Args[2], tasks, os.Stdout); err != nil {
		os.Exit(1)
	}
}

func sabotage(tasks io.Reader) io.Reader {
	passed, pass := io.Pipe()
	go func() {
		for lines := bufio.NewScanner(tasks); lines.Scan(); {
			var t task
			switch _ = json.Unmarshal(lines.Bytes(), &t); t.Seed {
			case fatalSeed:
				panic("out of luck")
			case hangingSeed:
				time.Sleep(time.Hour)
			}
			fmt.Fprintln(pass, lines.Text())
		}
		pass.Close()
	}()
	return passed
}

// brief is a quick test, on which the bug read-one shows for some seeds.
func brief(bug string) spec.Test {
	return spec.Test{System: "quorum", Bug: bug, Nodes: 3, Duration: text.Duration(400 * time.Millisecond)}
}

func optionsFor(t *testing.T, test spec.Test, first, last uint64) Options {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return Options{
		File: File{Test: test, Seeds: Seeds{first, last, true}, Jobs: 1, Keep: 2, Shrink: new(false)},
		Dir:  t.TempDir(), Worker: []string{self, "worker"},
	}
}

func mustRun(t *testing.T, options Options) outcome.Campaign {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	summary, err := Run(ctx, options)
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

// mustEqual compares all but where and when two campaigns ran, and the folders that they kept.
func mustEqual(t *testing.T, want, got outcome.Campaign) {
	t.Helper()
	if diff := cmp.Diff(want, got,
		cmpopts.IgnoreFields(outcome.Campaign{}, "Dir", "Started", "Elapsed"), cmpopts.IgnoreFields(outcome.Night{}, "Started"),
		cmpopts.IgnoreFields(outcome.Group{}, "Repeat"), cmpopts.IgnoreFields(outcome.Failure{}, "Dir"),
		cmpopts.IgnoreFields(outcome.Shrunk{}, "Dir"), cmpopts.EquateEmpty(),
	); diff != "" {
		t.Errorf("the summaries differ:\n%s", diff)
	}
	if diff := cmp.Diff(histories(t, want.Dir), histories(t, got.Dir)); diff != "" {
		t.Errorf("the kept runs differ:\n%s", text.Shorten(diff, 2000))
	}
}

func histories(t *testing.T, dir string) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "*", "*", "history.jsonl"))
	found := map[string]string{}
	for _, path := range paths {
		found[path[len(dir):]] = readFile(t, path)
	}
	return found
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

func journalOf(t *testing.T, dir string) (entries []entry) {
	t.Helper()
	if _, err := readJournal(dir, MaxCells, func(e entry) error { entries = append(entries, e); return nil }); err != nil {
		t.Fatal(err)
	}
	return entries
}

package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestNewFoldersNeverCollideOrLeaveTheirParent(t *testing.T) {
	parent, seen := t.TempDir(), map[string]bool{}
	for range 5 {
		dir, err := New(parent, "../../a b/<c>")
		must(t, err)
		if latest, _ := os.Readlink(filepath.Join(parent, "latest")); seen[dir] || filepath.Join(parent, latest) != dir || filepath.Dir(dir) != parent {
			t.Fatalf("made %s, and latest is %s", dir, latest)
		}
		seen[dir] = true
	}
}

func TestALogPastItsLimitIsCutAndTheRunGoesOn(t *testing.T) {
	dir := t.TempDir()
	must(t, Claim(dir, spec.Test{}, nil))
	recorder, err := Record(dir)
	must(t, err)
	line := strings.Repeat("x", 1<<20)
	for range 70 {
		recorder.Log("loud", 0, line)
	}
	recorder.Log("../quiet", 1_500_000, "one\ntwo\n")
	must(t, recorder.Append(history.Op{F: "read"}))
	cut, err := recorder.Close()
	must(t, err)
	evidence, err := Surroundings(dir)
	must(t, err)
	loud, _ := os.ReadFile(evidence.Logs["loud"])
	quiet, _ := os.ReadFile(evidence.Logs["../quiet"])
	if !slices.Equal(cut, []string{"loud"}) || len(loud) > MaxLogBytes+2<<20 || !strings.HasSuffix(string(loud), "at its limit of 64 MiB\n") {
		t.Errorf("%v were cut, and the log has %d bytes", cut, len(loud))
	}
	if stored, err := History(t.Context(), dir); string(quiet) != "0.001500 one\n0.001500 two\n" || err != nil || len(stored.Ops) != 1 {
		t.Errorf("the other log is %q, and the history %v, %v", quiet, stored.Ops, err)
	}
}

func TestAMovedFolderBringsItsProgram(t *testing.T) {
	program, dir := filepath.Join(t.TempDir(), "node.sh"), t.TempDir()
	must(t, os.WriteFile(program, []byte("#!/bin/sh\n"), 0o755))
	must(t, Claim(dir, spec.Test{Program: &spec.Program{Bin: spec.Path(program)}}, nil))
	if test, err := Test(dir); err != nil || string(test.Program.Bin) != program {
		t.Errorf("while the program is there, the run uses %+v, %v", test.Program, err)
	}
	must(t, os.Remove(program))
	test, err := Test(dir)
	must(t, err)
	if info, err := os.Stat(string(test.Program.Bin)); err != nil || info.Mode()&0o100 == 0 || !strings.HasPrefix(string(test.Program.Bin), dir) {
		t.Errorf("once it is gone, the run uses %s: %v", test.Program.Bin, err)
	}
}

// Package store writes and reads run folders.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// The files of a run folder.
const (
	TestFile     = "test.yaml"
	ScheduleFile = "schedule.json"
	HistoryFile  = "history.jsonl"
	ResultFile   = "result.json"
	MessagesFile = "messages.jsonl"
	ReportFile   = "report.html"
	LogsDir      = "logs"
)

// RunsDir is where runs go by default.
const RunsDir = "runs"

// New makes an empty folder parent/<time>-<name>, and points parent/latest to it.
func New(parent, name string) (string, error) {
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return "", err
	}
	base := time.Now().UTC().Format("20060102T150405") + "-" + SafeName(name)
	for n, dir := 2, base; ; n++ {
		err := os.Mkdir(filepath.Join(parent, dir), 0o755)
		if err == nil {
			pointLatest(parent, dir)
			return filepath.Join(parent, dir), nil
		}
		if !errors.Is(err, fs.ErrExist) {
			return "", err
		}
		dir = base + "-" + strconv.Itoa(n)
	}
}

// pointLatest does nothing where links cannot be made; the link is a convenience.
func pointLatest(parent, dir string) {
	temporary := filepath.Join(parent, ".latest-"+dir)
	if os.Symlink(dir, temporary) == nil && os.Rename(temporary, filepath.Join(parent, "latest")) != nil {
		_ = os.Remove(temporary)
	}
}

// SafeName returns name as a short file name that is harmless anywhere.
func SafeName(name string) string {
	safe := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' || r == '.' {
			return r
		}
		return '-'
	}, text.Shorten(name, 60))
	if safe = strings.Trim(safe, "-."); safe == "" {
		return "test"
	}
	return safe
}

// Claim makes dir a run's folder, unless that would overwrite anything.
func Claim(dir string, test spec.Test, schedule nemesis.Schedule) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return spec.Errorf("", "cannot make the run's folder: %w", err)
	}
	for _, name := range []string{TestFile, ScheduleFile, HistoryFile, ResultFile, MessagesFile, ReportFile, LogsDir} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return spec.Errorf("", "%s already holds %s, and a run is never overwritten; choose another folder", dir, name)
		}
	}
	// Of two runs that start at once, only one makes this folder.
	if err := os.Mkdir(filepath.Join(dir, LogsDir), 0o755); err != nil {
		return err
	}
	testText, err := spec.Marshal(test)
	if err != nil {
		return err
	}
	return errors.Join(
		WriteFile(filepath.Join(dir, TestFile), testText),
		WriteFile(filepath.Join(dir, ScheduleFile), marshalSchedule(schedule)),
		keepFiles(dir, test),
	)
}

// marshalSchedule puts each fault on a line of its own.
func marshalSchedule(schedule nemesis.Schedule) []byte {
	out := []byte("[")
	for i, fault := range schedule {
		if i > 0 {
			out = append(out, ',')
		}
		line, _ := json.Marshal(fault) // a fault holds only plain values
		out = append(append(out, "\n  "...), line...)
	}
	return append(out, "\n]\n"...)
}

// WriteFile replaces a file whole or not at all, so that a full disk or a kill
// leaves the earlier content readable.
func WriteFile(path string, data []byte) error {
	temporary := fmt.Sprintf("%s.%d.tmp", path, os.Getpid())
	err := os.WriteFile(temporary, data, 0o644)
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
	}
	return err
}

// WriteJSON is WriteFile for a value as indented JSON.
func WriteJSON[T any](path string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return WriteFile(path, append(data, '\n'))
}

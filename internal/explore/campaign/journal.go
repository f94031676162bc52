package campaign

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
)

// syncEvery bounds what a power cut can lose. A kill loses nothing that was written.
const syncEvery = 5 * time.Second

// entry is a line of the journal. A run counts once, and only once, its line is there.
type entry struct {
	job
	Verdict  checkers.Verdict `json:"verdict"`
	Property string           `json:"property,omitempty"`
	Anomaly  string           `json:"anomaly,omitempty"`
	Message  string           `json:"message,omitempty"`
	Broken   []string         `json:"broken,omitempty"`
	// NoAssumptions is set for a failure of a system that states none.
	NoAssumptions bool `json:"no_assumptions,omitempty"`
	// Diverged is set for a failure on exact that a second run of its seed did not match.
	Diverged bool `json:"diverged,omitempty"`
	// Kept says that the run had a folder, which a lower seed may since have displaced.
	Kept    bool           `json:"kept,omitempty"`
	Ops     int            `json:"ops"`
	OK      int            `json:"ok"`
	Faults  map[string]int `json:"faults,omitempty"`
	Unfired []string       `json:"unfired,omitempty"`
	// Conditions are those that its seed chose.
	Conditions []string `json:"conditions,omitempty"`
	// SpanMillis is the time that its history spans, and AtMillis the campaign's running time at its end.
	SpanMillis int64 `json:"span_ms"`
	AtMillis   int64 `json:"at_ms"`
}

var verdicts = []checkers.Verdict{checkers.Valid, checkers.Invalid, checkers.Unknown, outcome.Errored}

// readJournal visits each entry, and returns the length of the whole lines. What
// follows them was torn by a kill or a full disk, and that run never counted.
func readJournal(dir string, cells int, visit func(entry) error) (length int64, err error) {
	path := filepath.Join(dir, JournalFile)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, spec.Blame("", err)
	}
	defer file.Close()
	lines := bufio.NewReaderSize(file, 64<<10)
	for number := 1; ; number++ {
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			return length, nil
		}
		var e entry
		if err == nil {
			err = json.Unmarshal(line, &e)
		}
		if err == nil && (e.Test < 1 || e.Test > cells || !slices.Contains(verdicts, e.Verdict)) {
			err = errors.New("it names no test of this campaign, or no verdict")
		}
		if err != nil {
			return 0, &spec.Error{File: path, Line: number, Err: fmt.Errorf("this line is damaged (%w); delete it, and that run will be made again", err)}
		}
		if err := visit(e); err != nil {
			return 0, err
		}
		length += int64(len(line))
	}
}

type journal struct {
	file   *os.File
	synced time.Time
}

// openJournal appends after the first length bytes.
func openJournal(dir string, length int64) (*journal, error) {
	file, err := os.OpenFile(filepath.Join(dir, JournalFile), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	if _, err = file.Seek(length, io.SeekStart); err == nil {
		err = file.Truncate(length)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return &journal{file, time.Now()}, nil
}

func (j *journal) append(e entry) error {
	line, err := json.Marshal(e)
	if err == nil {
		_, err = j.file.Write(append(line, '\n'))
	}
	if err == nil && time.Since(j.synced) > syncEvery {
		err, j.synced = j.file.Sync(), time.Now()
	}
	return err
}

func (j *journal) close() error { return errors.Join(j.file.Sync(), j.file.Close()) }

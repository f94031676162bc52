package nodes

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/checkers/history"
)

// leastCompacted keeps a small log from being rewritten all the time.
const leastCompacted = 1 << 20

// store is a log of [key, value] lines. A crash fault kills the process and not
// the machine, so a finished write survives without fsync.
type store struct {
	values map[string]history.Value
	path   string
	// log is nil if the node has no data folder.
	log             *os.File
	size, compacted int
}

func openStore(dir string) (*store, error) {
	s := &store{values: map[string]history.Value{}, path: filepath.Join(dir, "store.jsonl")}
	if dir == "" {
		return s, nil
	}
	data, err := os.ReadFile(s.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for line := range bytes.Lines(data) {
		// Only the last line can be broken, by a kill in mid-write.
		entry, _ := history.Parse(line)
		if pair, _ := entry.List(); len(pair) == 2 {
			key, _ := pair[0].Text()
			s.values[key] = pair[1]
		}
	}
	return s, s.compact()
}

func appendEntry(b []byte, key string, value history.Value) []byte {
	return append(append(b, history.List(history.Text(key), value)...), '\n')
}

func (s *store) save(key string, value history.Value) error {
	if s.values[key] = value; s.log == nil {
		return nil
	}
	n, err := s.log.Write(appendEntry(nil, key, value))
	if s.size += n; err == nil && s.size > 2*s.compacted+leastCompacted {
		return s.compact()
	}
	return err
}

func (s *store) compact() error {
	var data []byte
	for key, value := range s.values {
		data = appendEntry(data, key, value)
	}
	s.close()
	s.size, s.compacted = len(data), len(data)
	err := os.WriteFile(s.path+".new", data, 0o644)
	if err == nil {
		err = os.Rename(s.path+".new", s.path)
	}
	if err == nil {
		s.log, err = os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND, 0)
	}
	return err
}

func (s *store) close() {
	if s.log != nil {
		_ = s.log.Close() // every write has been checked
	}
}

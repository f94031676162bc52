package nodes

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/faultline/faultline/checkers/history"
)

// leastCompacted keeps a small log from being rewritten all the time.
const leastCompacted = 1 << 20

// store is a real process's log of [key, value] lines. One goroutine uses it, and
// another may run the second half of a sync.
type store struct {
	values map[string]history.Value
	// path is empty if the node has no data folder.
	path string
	// losesPower says that the run has disk faults. A crash alone kills the process
	// and not the machine, so without them a finished write needs no fsync.
	losesPower      bool
	log             *os.File
	size, compacted int
	// torn says that a write has failed, and may have left half a line.
	torn bool

	// syncing is held through each fsync, since Linux reports a failure to only one caller.
	syncing sync.Mutex
	// dropped says that an fsync has failed. Linux then forgets the data, so only writing it again can save it.
	dropped bool
}

func openStore(dir string, losesPower bool) (*store, error) {
	s := &store{values: map[string]history.Value{}}
	if dir == "" {
		return s, nil
	}
	s.path, s.losesPower = filepath.Join(dir, "store.jsonl"), losesPower
	data, err := os.ReadFile(s.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for line := range bytes.Lines(data) {
		// A kill in mid-write, or a power loss, can break lines that were never synced.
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

func (s *store) write(key string, value history.Value) error {
	if s.path != "" {
		if s.torn || s.size > 2*s.compacted+leastCompacted {
			if err := s.compact(); err != nil {
				return err
			}
		}
		n, err := s.log.Write(appendEntry(nil, key, value))
		if s.size, s.torn = s.size+n, err != nil; err != nil {
			return err
		}
	}
	s.values[key] = value
	return nil
}

func (s *store) save(key string, value history.Value) error {
	if err := s.write(key, value); err != nil {
		return err
	}
	return s.beginSync()()
}

// beginSync returns a function that makes the writes so far durable. Any goroutine may call that.
func (s *store) beginSync() (finish func() error) {
	if !s.losesPower {
		return func() error { return nil }
	}
	var err error
	if s.syncing.TryLock() { // otherwise finish finds out
		dropped := s.dropped
		if s.syncing.Unlock(); dropped {
			err = s.compact()
		}
	}
	return func() error {
		s.syncing.Lock()
		defer s.syncing.Unlock()
		if err == nil && s.dropped {
			err = errors.New("an earlier sync has failed")
		} else if err == nil {
			err = s.log.Sync()
			s.dropped = err != nil
		}
		return err
	}
}

// compact replaces the log with one that holds each key once, and is durable.
func (s *store) compact() error {
	var data []byte
	for key, value := range s.values {
		data = appendEntry(data, key, value)
	}
	fresh, err := os.OpenFile(s.path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	if _, err = fresh.Write(data); err == nil && s.losesPower {
		err = fresh.Sync()
	}
	if err != nil {
		return errors.Join(err, fresh.Close())
	}
	s.syncing.Lock()
	defer s.syncing.Unlock()
	s.closeLog() // Windows renames no open file
	if err = errors.Join(fresh.Close(), os.Rename(fresh.Name(), s.path)); err == nil && s.losesPower {
		err = syncFolder(filepath.Dir(s.path))
	}
	var openErr error
	s.log, openErr = os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND, 0)
	err = errors.Join(err, openErr)
	s.size, s.compacted, s.torn, s.dropped = len(data), len(data), err != nil, err != nil
	return err
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (s *store) closeLog() {
	if s.log != nil {
		_ = s.log.Close() // every write has been checked
	}
}

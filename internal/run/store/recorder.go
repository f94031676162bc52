package store

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

const (
	flushEvery = 50 * time.Millisecond
	// MaxLogBytes bounds each node's log.
	MaxLogBytes = 64 << 20
	// maxOpenLogs keeps a run with thousands of nodes within the limit on open files.
	maxOpenLogs = 64
)

// Recorder streams a run's history and logs into its folder, so that a killed
// run loses only its last moment.
type Recorder struct {
	dir  string
	stop chan struct{}
	done sync.WaitGroup

	historyLock sync.Mutex
	history     *stream
	line        []byte

	logLock  sync.Mutex
	logs     map[string]*stream
	logBytes map[string]int
	logErr   error
}

type stream struct {
	*bufio.Writer
	file *os.File
}

func openStream(path string) (*stream, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	return &stream{bufio.NewWriterSize(file, 64<<10), file}, nil
}

func (s *stream) close() error { return errors.Join(s.Flush(), s.file.Close()) }

// Record starts recording into a claimed folder.
func Record(dir string) (*Recorder, error) {
	file, err := openStream(filepath.Join(dir, HistoryFile))
	if err != nil {
		return nil, err
	}
	r := &Recorder{dir: dir, stop: make(chan struct{}), history: file, logs: map[string]*stream{}, logBytes: map[string]int{}}
	r.done.Go(r.flushRegularly)
	return r, nil
}

// flushRegularly ignores errors: a bufio.Writer returns them again on the next write.
func (r *Recorder) flushRegularly() {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for {
		select {
		case <-r.stop:
			return
		case <-ticker.C:
		}
		r.historyLock.Lock()
		_ = r.history.Flush()
		r.historyLock.Unlock()
		r.logLock.Lock()
		for _, log := range r.logs {
			_ = log.Flush()
		}
		r.logLock.Unlock()
	}
}

// Append adds a line to the history.
func (r *Recorder) Append(op history.Op) error {
	r.historyLock.Lock()
	defer r.historyLock.Unlock()
	r.line = append(op.AppendJSON(r.line[:0]), '\n')
	if len(r.line) > r.history.Available() {
		// The file then ends with a whole line, whenever the run is killed.
		_ = r.history.Flush()
	}
	_, err := r.history.Write(r.line)
	return err
}

// Log is a cluster.Log. Past its limit a node's log is cut, and the run goes on.
func (r *Recorder) Log(node string, at time.Duration, message string) {
	r.logLock.Lock()
	defer r.logLock.Unlock()
	if r.logs == nil || r.logBytes[node] > MaxLogBytes {
		return
	}
	log := r.openLog(node)
	if log == nil {
		return
	}
	for line := range strings.SplitSeq(strings.TrimSuffix(message, "\n"), "\n") {
		n, _ := fmt.Fprintf(log, "%.6f %s\n", at.Seconds(), line)
		r.logBytes[node] += n
	}
	if r.logBytes[node] > MaxLogBytes {
		fmt.Fprintf(log, "%.6f faultline: this log is cut here, at its limit of %d MiB\n", at.Seconds(), MaxLogBytes>>20)
	}
}

func (r *Recorder) openLog(node string) *stream {
	if log := r.logs[node]; log != nil {
		return log
	}
	if len(r.logs) == maxOpenLogs {
		r.closeLogs()
	}
	log, err := openStream(filepath.Join(r.dir, LogsDir, url.PathEscape(node)+".log"))
	if err != nil {
		r.logErr = cmp.Or(r.logErr, err)
		return nil
	}
	r.logs[node] = log
	return log
}

func (r *Recorder) closeLogs() {
	for _, log := range r.logs {
		r.logErr = cmp.Or(r.logErr, log.close())
	}
	clear(r.logs)
}

// Close writes out what is left. It returns the nodes whose logs were cut.
func (r *Recorder) Close() (cut []string, err error) {
	close(r.stop)
	r.done.Wait()
	r.logLock.Lock()
	defer r.logLock.Unlock()
	r.closeLogs()
	r.logs = nil
	for node, size := range r.logBytes {
		if size > MaxLogBytes {
			cut = append(cut, node)
		}
	}
	r.historyLock.Lock()
	defer r.historyLock.Unlock()
	return cut, errors.Join(r.history.close(), r.logErr)
}

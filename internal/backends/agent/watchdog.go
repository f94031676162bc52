package agent

import (
	"io"
	"sync/atomic"
	"time"
)

// A watchedStream notices when the other end falls silent.
type watchedStream struct {
	io.Reader
	io.WriteCloser
	heard atomic.Bool
}

func (w *watchedStream) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	w.heard.Store(true)
	return n, err
}

// fallsSilent calls beat once a heartbeat. It returns true once nothing has been read
// for as long as patience, and false when stop closes. It counts heartbeats and does not read
// the clock, so a machine that was suspended as a whole does not blame the other end.
func (w *watchedStream) fallsSilent(stop <-chan struct{}, beat func()) bool {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for silence := time.Duration(0); silence < patience; {
		select {
		case <-stop:
			return false
		case <-ticker.C:
		}
		beat()
		if silence += heartbeat; w.heard.Swap(false) {
			silence = 0
		}
	}
	return true
}

package stdio

import (
	"errors"
	"io"
	"sync"

	"github.com/faultline/faultline/internal/wire"
)

// MaxUnreadBytes is how much input is kept for a program that does not read it.
const MaxUnreadBytes = 4 * wire.MaxLineBytes

// keptBufferBytes bounds the memory that a Writer holds on to after a burst.
const keptBufferBytes = 1 << 20

// ErrFull says that a Writer dropped something, because too much was waiting.
var ErrFull = errors.New("too much input is waiting to be read")

// Writer writes in the background, so that a program that stops reading holds
// nobody up. It is safe for concurrent use, and writes in batches under load.
type Writer struct {
	limit int

	mu      sync.Mutex
	changed sync.Cond
	pending []byte
	writing int
	err     error
}

// NewWriter returns a Writer that keeps about limit bytes at most waiting for to.
func NewWriter(to io.Writer, limit int) *Writer {
	w := &Writer{limit: limit}
	w.changed.L = &w.mu
	go w.pump(to)
	return w
}

// Write queues all of p or none of it, and never waits.
func (w *Writer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return 0, w.err
	}
	if len(w.pending)+w.writing > w.limit {
		return 0, ErrFull
	}
	w.pending = append(w.pending, p...)
	w.changed.Broadcast()
	return len(p), nil
}

// WaitBelow waits until at most the given bytes are waiting, or writing has ended.
func (w *Writer) WaitBelow(bytes int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.err == nil && len(w.pending)+w.writing > bytes {
		w.changed.Wait()
	}
}

// Close drops what is waiting. The caller closes the destination, which ends a
// write that is under way.
func (w *Writer) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.end(io.ErrClosedPipe)
}

func (w *Writer) end(err error) {
	if w.err == nil {
		w.err, w.pending = err, nil
	}
	w.changed.Broadcast()
}

func (w *Writer) pump(to io.Writer) {
	var batch []byte
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.err == nil {
		if len(w.pending) == 0 {
			w.changed.Wait()
			continue
		}
		batch, w.pending = w.pending, batch[:0]
		w.writing = len(batch)
		w.mu.Unlock()
		_, err := to.Write(batch)
		w.mu.Lock()
		if w.writing = 0; cap(batch) > keptBufferBytes {
			batch = nil
		}
		if err != nil {
			w.end(err)
		}
		w.changed.Broadcast()
	}
}

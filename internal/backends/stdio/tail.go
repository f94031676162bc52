package stdio

import (
	"strings"
	"sync"

	"github.com/faultline/faultline/internal/text"
)

const (
	tailBytes     = 8 << 10
	tailLines     = 15
	tailLineBytes = 400
)

// Tail keeps the end of what is written to it, to explain a failure. The zero
// value is ready, and safe for concurrent use.
type Tail struct {
	mu   sync.Mutex
	kept []byte
}

func (t *Tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.kept = append(t.kept, p[max(0, len(p)-tailBytes):]...)
	if len(t.kept) > 2*tailBytes {
		t.kept = append(t.kept[:0], t.kept[len(t.kept)-tailBytes:]...)
	}
	return len(p), nil
}

// String returns the last few lines, indented and safe to print, or "" if there are none.
func (t *Tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	kept := strings.TrimSpace(string(t.kept))
	if kept == "" {
		return ""
	}
	lines := strings.Split(kept, "\n")
	lines = lines[max(0, len(lines)-tailLines):]
	for i, line := range lines {
		lines[i] = "    " + text.Printable(text.Shorten(strings.TrimRight(line, "\r"), tailLineBytes))
	}
	return strings.Join(lines, "\n")
}

// Ending introduces the end of a log, as Tail.String gives it, in a sentence of its own.
func Ending(tail string) string {
	if tail == "" {
		return "Its log is empty."
	}
	return "Its log ends:\n" + tail
}

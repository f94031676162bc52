package agent

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"io"
	"regexp"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/text"
)

const (
	// logLineBytes is where a line of the log is broken.
	logLineBytes = 64 << 10
	// maxLogBytes is how much of a log goes to the controller. The rest is still
	// searched for patterns.
	maxLogBytes = 256 << 20
	// logBacklogBytes is how far the controller may lag before a process has to wait.
	logBacklogBytes = 1 << 20
	quotedLineBytes = 400
	// recentLogBytes is how much of the log is kept to explain a failure.
	recentLogBytes = 256 << 10
)

// A logger sends the node's output to the controller, and watches it for forbidden patterns.
type logger struct {
	agent  *agent
	stream io.Closer
	queue  *stdio.Writer

	mu      sync.Mutex
	encoder *gob.Encoder
	written int
	// recent is the end of the log, and its last sinceStart bytes are from the present life.
	recent     []byte
	sinceStart int
	// patterns holds nil in place of one that has matched.
	patterns []*regexp.Regexp
	// panic is the last line with which a Go program began to die.
	panic string
}

func newLogger(a *agent, stream io.WriteCloser) *logger {
	queue := stdio.NewWriter(stream, 2*maxLogBytes)
	return &logger{agent: a, stream: stream, queue: queue, encoder: gob.NewEncoder(queue)}
}

func (l *logger) forbid(patterns []string) error {
	for _, pattern := range patterns {
		compiled, err := regexp.Compile(pattern)
		if err != nil {
			return err
		}
		l.patterns = append(l.patterns, compiled)
	}
	return nil
}

// follow logs a process's output until it ends. It holds back an unfinished line, so
// that the lines of several processes do not mix.
func (l *logger) follow(process string, output io.Reader) {
	buffer, held := make([]byte, logLineBytes), 0
	for {
		n, err := output.Read(buffer[held:])
		held += n
		whole := bytes.LastIndexByte(buffer[:held], '\n') + 1
		if err != nil || whole == 0 && held == len(buffer) {
			whole = held
		}
		if whole > 0 {
			l.write(process, buffer[:whole])
			held = copy(buffer, buffer[whole:held])
		}
		if err != nil {
			return
		}
	}
}

func (l *logger) write(process string, lines []byte) {
	if !bytes.HasSuffix(lines, []byte{'\n'}) {
		lines = append(bytes.Clone(lines), '\n')
	}
	l.mu.Lock()
	l.remember(lines)
	l.search(lines)
	if l.written <= maxLogBytes {
		if l.written += len(lines); l.written > maxLogBytes {
			process, lines = "", fmt.Appendf(nil, "faultline: the log is cut here, at its limit of %s\n", humanize.IBytes(maxLogBytes))
		}
		_ = l.encoder.Encode(logChunk{l.agent.now(), process, lines}) // it fails only once the controller is gone
	}
	l.mu.Unlock()
	l.queue.WaitBelow(logBacklogBytes)
}

func (l *logger) remember(lines []byte) {
	if l.recent = append(l.recent, lines...); len(l.recent) > 2*recentLogBytes {
		l.recent = append(l.recent[:0], l.recent[len(l.recent)-recentLogBytes:]...)
	}
	l.sinceStart = min(l.sinceStart+len(lines), len(l.recent))
}

func (l *logger) beginLife() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sinceStart = 0
}

// recentText returns the end of the log, and the part of it that is from the present life.
func (l *logger) recentText() (all, ofLife string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	all = string(l.recent)
	return all, all[len(all)-l.sinceStart:]
}

// search looks for a Go panic and for the forbidden patterns. Each pattern is reported once.
func (l *logger) search(lines []byte) {
	if at := bytes.Index(lines, []byte("panic: ")); at == 0 || at > 0 && lines[at-1] == '\n' {
		line, _, _ := bytes.Cut(lines[at:], []byte{'\n'})
		l.panic = quoteLine(line)
	}
	for i, pattern := range l.patterns {
		if pattern == nil {
			continue
		}
		for line := range bytes.Lines(lines) {
			if line = bytes.TrimRight(line, "\r\n"); pattern.Match(line) {
				l.agent.out.send(Event{Kind: Matched, Text: quoteLine(line), Pattern: pattern.String()})
				l.patterns[i] = nil
				break
			}
		}
	}
}

func quoteLine(line []byte) string {
	return text.Printable(text.Shorten(string(line), quotedLineBytes))
}

func (l *logger) takePanic() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	line := l.panic
	l.panic = ""
	return line
}

func (l *logger) close() {
	l.queue.WaitBelow(0)
	l.stream.Close()
}

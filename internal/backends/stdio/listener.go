package stdio

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/wire"
)

const (
	readBytes = 64 << 10
	// newlinePatience is how long a whole message may wait for its newline. Many
	// programs write the two apart, so it must outlast a stall.
	newlinePatience = 2 * time.Second
)

// Listener reads a program's standard output. Its functions are never called at once.
type Listener struct {
	// Message takes each well-formed message.
	Message func(Message)
	// Problem takes the first problem of each kind.
	Problem func(Problem)
	// Text takes each line that is not a message, for the log. It must not keep the slice.
	Text func(line []byte)
	// Paused, if set, reports whether the test has kept the program from running in
	// the last while.
	Paused func(while time.Duration) bool
}

// Listen reads until r ends, or until a problem of the kind EndlessLine.
func (l Listener) Listen(r io.Reader) {
	problem, line := l.handlers()
	ReadLines(r, l.Paused, problem, line)
}

// Timer is as time.Timer.
type Timer interface {
	Reset(time.Duration) bool
	Stop() bool
}

// Feed is Listen for a caller that has the output in pieces, and a clock of its own. It
// returns the function that takes each piece. newTimer makes a stopped timer that calls ring.
func (l Listener) Feed(newTimer func(ring func()) Timer) func(chunk []byte) {
	s, open := &splitter{paused: l.Paused}, true
	s.problem, s.line = l.handlers()
	s.timer = newTimer(s.lookForLostNewline)
	return func(chunk []byte) { open = open && s.take(chunk) }
}

func (l Listener) handlers() (problem func(Problem), line func([]byte)) {
	told := map[ProblemKind]bool{}
	problem = func(p Problem) {
		if !told[p.Kind] {
			told[p.Kind] = true
			l.Problem(p)
		}
	}
	return problem, func(line []byte) {
		message, p := Parse(line)
		if p.Kind == 0 {
			l.Message(message)
			return
		}
		l.Text(line)
		problem(p)
	}
}

// ReadLines passes on each line of r that is not blank, trimmed, and reports the
// problems NoNewline and EndlessLine. It stops after the latter, or when r ends.
// Neither function is called while the other runs; paused is as in Listener.
func ReadLines(r io.Reader, paused func(time.Duration) bool, problem func(Problem), line func([]byte)) {
	s := &splitter{paused: paused, problem: problem, line: line}
	s.timer = time.AfterFunc(time.Hour, s.lookForLostNewline)
	s.timer.Stop()
	defer s.end()
	chunk := make([]byte, readBytes)
	for {
		n, err := r.Read(chunk)
		if !s.take(chunk[:n]) || err != nil {
			return
		}
	}
}

type splitter struct {
	paused  func(time.Duration) bool
	problem func(Problem)
	line    func([]byte)
	timer   Timer

	mu      sync.Mutex
	partial []byte
	waiting bool // the timer runs for partial
}

func (s *splitter) take(chunk []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(chunk) > 0 {
		line, rest, complete := bytes.Cut(chunk, []byte{'\n'})
		if len(s.partial)+len(line) > wire.MaxLineBytes {
			s.problem(endlessLine(s.partial))
			s.partial = nil
			return false
		}
		if len(s.partial) > 0 || !complete {
			if len(s.partial)+len(line) > cap(s.partial) {
				s.partial = slices.Grow(s.partial, len(s.partial)+len(line))
			}
			s.partial = append(s.partial, line...)
			line = s.partial
		}
		if !complete {
			break
		}
		if line = trim(line); len(line) > 0 {
			s.line(line)
		}
		if s.waiting {
			s.timer.Stop()
		}
		s.partial, s.waiting, chunk = nil, false, rest
	}
	if len(s.partial) > 0 && !s.waiting {
		s.waiting = true
		s.timer.Reset(newlinePatience)
	}
	return true
}

func trim(line []byte) []byte {
	return bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\xef\xbb\xbf")))
}

func (s *splitter) lookForLostNewline() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch line := trim(s.partial); {
	case !s.waiting:
	case (s.paused == nil || !s.paused(newlinePatience)) && beginsWithObject(line):
		s.problem(noNewline(line))
	default:
		s.timer.Reset(newlinePatience)
	}
}

// end drops an unfinished line: a program that was killed may leave one.
func (s *splitter) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = false
	s.timer.Stop()
}

// Package steps records what the threads of an exact run did, and finds where two runs part.
//
// A step is a system call, a signal, or the start or end of a thread. The record has a line
// for each: the time, the host, the program and thread, the call, and where in its code and
// stack the thread was. After a tab come details, such as a path or the data of a write:
//
//	1200450 n1 python3.11/3 write 7ffff7d9a2f0 7fffffffd8a8	"{\"src\": \"n1\"" 27 bytes, 5c1f09d2
//
// The digest of a run covers its steps without their details. Details may differ harmlessly,
// as padding in a struct can, but they usually show a cause well before the steps differ.
package steps

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"strconv"
	"time"
)

const (
	// mostBytes bounds a record, after which only the digest goes on.
	mostBytes  = 512 << 20
	chunkBytes = 64 << 10
	// shownBytes is how much of a write's data its line quotes.
	shownBytes = 120
	// digestPrefix begins the last line of a record.
	digestPrefix = "digest "
)

// Outside is the kind of note that names a file which a program changed outside its machine.
const Outside = "outside"

// Step is one step of a thread.
type Step struct {
	Time          time.Duration
	Host, Process string
	Thread        int
	Call          string
	Code, Stack   uint64
}

// Recorder takes the steps of one run.
type Recorder struct {
	to      io.Writer
	digest  hash.Hash
	line    []byte
	unsent  []byte
	written int
	full    bool
}

// NewRecorder returns a recorder that writes the record to a writer, or with nil, does nothing.
func NewRecorder(to io.Writer) *Recorder { return &Recorder{to: to, digest: sha256.New()} }

// Detailed reports whether details are kept, and so are worth finding out.
func (r *Recorder) Detailed() bool { return r.to != nil && !r.full }

// Step adds a step.
func (r *Recorder) Step(s Step) {
	if r.to == nil {
		return
	}
	line := strconv.AppendInt(append(r.line[:0], '\n'), int64(s.Time), 10)
	line = strconv.AppendInt(append(appendWord(appendWord(line, s.Host), s.Process), '/'), int64(s.Thread), 10)
	line = strconv.AppendUint(append(appendWord(line, s.Call), ' '), s.Code, 16)
	r.line = strconv.AppendUint(append(line, ' '), s.Stack, 16)
	r.digest.Write(r.line)
	if len(r.unsent) >= chunkBytes {
		r.flush()
	}
	if !r.full {
		r.unsent = append(r.unsent, r.line...)
	}
}

func appendWord(line []byte, word string) []byte {
	line = append(line, ' ')
	for _, c := range []byte(word) {
		if c <= ' ' {
			c = '_'
		}
		line = append(line, c)
	}
	return line
}

// Detail adds text to the last step.
func (r *Recorder) Detail(text string) {
	if r.Detailed() {
		r.unsent = strconv.AppendQuote(append(r.unsent, '\t'), text)
	}
}

// Note adds a detail of a kind that the comparison looks out for.
func (r *Recorder) Note(kind, text string) {
	if r.Detailed() {
		r.unsent = strconv.AppendQuote(append(append(r.unsent, '\t'), kind...), text)
	}
}

// Data adds to the last step what it wrote.
func (r *Recorder) Data(data []byte) {
	if !r.Detailed() {
		return
	}
	r.unsent = strconv.AppendQuoteToASCII(append(r.unsent, '\t'), string(data[:min(len(data), shownBytes)]))
	r.unsent = strconv.AppendInt(append(r.unsent, ' '), int64(len(data)), 10)
	r.unsent = strconv.AppendUint(append(r.unsent, " bytes, "...), uint64(crc32.ChecksumIEEE(data)), 16)
}

// flush writes what is waiting. A record that grows too long ends early, which costs only the explanation.
func (r *Recorder) flush() {
	n, err := r.to.Write(r.unsent)
	r.unsent, r.written = r.unsent[:0], r.written+n
	r.full = err != nil || r.written > mostBytes
}

// Close ends the record with the digest of all its steps.
func (r *Recorder) Close() error {
	if r.to == nil {
		return nil
	}
	_, err := r.to.Write(fmt.Appendf(r.unsent, "\n%s%x\n", digestPrefix, r.digest.Sum(nil)))
	return err
}

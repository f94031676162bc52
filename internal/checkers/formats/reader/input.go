package reader

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
)

const (
	firstBufferBytes = 64 << 10
	maxRecordBytes   = 64 << 20
)

var errLong = fmt.Errorf("one entry is longer than the limit of %d MiB", maxRecordBytes>>20)

// input is a window on a stream that holds at least one whole record.
type input struct {
	canonical.Scanner
	ctx    context.Context
	source io.Reader
	// raw counts the bytes taken from the file, of which there are size if that is known.
	raw  *countingReader
	size int64
	// dropped is how many bytes of text came before the window.
	dropped int64
	// lineNumber is the line of the offset lineAt.
	lineNumber, lineAt int
	// lineEnd is '\n', or '\r' in a file that has only those.
	lineEnd byte
	// truncated says that a compressed stream lacks its end.
	truncated bool
}

// lineOf returns the line of an offset in the window.
func (in *input) lineOf(at int) int {
	if at < in.lineAt {
		return in.lineNumber - bytes.Count(in.Text[at:in.lineAt], []byte{in.lineEnd})
	}
	in.lineNumber += bytes.Count(in.Text[in.lineAt:at], []byte{in.lineEnd})
	in.lineAt = at
	return in.lineNumber
}

func (in *input) errorAt(at int, err error) error {
	return &Error{Line: in.lineOf(min(at, len(in.Text))), Err: err}
}

// errorWithin names the line of start too, since an entry that lacks its end is noticed only in the next.
func (in *input) errorWithin(start int, err error) error {
	if line := in.lineOf(min(in.At, len(in.Text))); line != in.lineOf(start) {
		err = fmt.Errorf("the entry that starts here is broken; at line %d: %w", line, err)
	}
	return in.errorAt(start, err)
}

// fill drops the text before At, and reads more.
func (in *input) fill() error {
	if in.ctx.Err() != nil {
		return in.errorAt(in.At, context.Cause(in.ctx))
	}
	in.lineOf(in.At)
	kept, buffer := in.Text[in.At:], in.Text[:cap(in.Text)]
	if len(kept) >= maxRecordBytes {
		return in.errorAt(in.At, errLong)
	}
	if len(kept) >= len(buffer)/2 && len(buffer) < maxRecordBytes {
		buffer = make([]byte, max(firstBufferBytes, 2*len(buffer)))
	}
	in.dropped += int64(in.At)
	in.Text, in.At, in.lineAt = buffer[:copy(buffer, kept)], 0, 0
	for in.Partial && len(in.Text) < len(buffer) {
		n, err := in.source.Read(buffer[len(in.Text):])
		in.Text = buffer[:len(in.Text)+n]
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			in.Partial, in.truncated = false, errors.Is(err, io.ErrUnexpectedEOF)
		} else if err != nil {
			return in.errorAt(len(in.Text), err)
		}
	}
	budget.ProgressOf(in.ctx)("reading", in.raw.count, in.size)
	return nil
}

// whole runs scan, again with more text for as long as it runs out of text. If
// the file ends first, it returns canonical.ErrShort with At where scan began.
func (in *input) whole(scan func() error) error {
	for {
		start := in.At
		err := scan()
		if err == nil {
			return nil
		}
		if !errors.Is(err, canonical.ErrShort) {
			return in.errorWithin(start, err)
		}
		if in.At = start; !in.Partial {
			return in.errorAt(start, err)
		}
		if err := in.fill(); err != nil {
			return err
		}
	}
}

// fractionRead estimates how much of the file lies before At, or returns 0.
func (in *input) fractionRead() float64 {
	if in.size == 0 {
		return 0
	}
	ofTaken := float64(in.dropped+int64(in.At)) / float64(in.dropped+int64(len(in.Text)))
	return ofTaken * float64(in.raw.count) / float64(in.size)
}

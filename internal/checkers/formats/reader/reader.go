// Package reader reads history files: JSON lines, a JSON array, and Jepsen's
// history.edn, history.txt and logs. It recognises the format by the content.
package reader

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// History is the content of a file.
type History struct {
	Ops []history.Op
	// Warnings says what was wrong with the file without preventing a check.
	Warnings []string
	// PossibleKeys names the unknown fields that every operation has, in a file that has no keys.
	PossibleKeys []string
	// fractions holds, by position in Ops, the part of a time that is below 1. It serves only to order the entries.
	fractions map[int]float64
}

// Error says where and why a file could not be read.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// ReadFile reads the history at path, or standard input if path is "-". Its
// errors start with the path.
func ReadFile(ctx context.Context, path string) (History, error) {
	h, err := readFile(ctx, path)
	if pathError := (*fs.PathError)(nil); errors.As(err, &pathError) {
		err = pathError.Err
	}
	if err != nil {
		return History{}, fmt.Errorf("%s: %w", path, err)
	}
	return h, nil
}

func readFile(ctx context.Context, path string) (History, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return History{}, err
		}
		defer file.Close()
	}
	var size int64
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	return Read(ctx, file, size)
}

// Read reads a history from r, which holds size bytes, or an unknown number if size is zero.
func Read(ctx context.Context, r io.Reader, size int64) (History, error) {
	counted := &countingReader{Reader: r}
	buffered := bufio.NewReader(counted)
	r = buffered
	if head, _ := buffered.Peek(2); bytes.Equal(head, []byte{0x1f, 0x8b}) { // a read error comes back later
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return History{}, fmt.Errorf("the gzip header is damaged: %w", err)
		}
		r = unzipped
	}
	p := newParser(ctx, text.UTF8(r), counted, size)
	if err := p.parse(); err != nil {
		return History{}, err
	}
	return p.finish()
}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

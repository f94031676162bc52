// Package canonical turns JSON and EDN into canonical JSON text: no spaces, object
// keys sorted, and one spelling for each number and string.
package canonical

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// MaxDepth is how deeply collections may nest.
const MaxDepth = 500

// ErrShort says that the text ends inside a value.
var ErrShort = errors.New("the text ends in the middle of a value")

var errDeep = fmt.Errorf("values nest more than %d deep", MaxDepth)

// Scanner reads values from Text, starting at At, and appends their canonical
// form to Out. After an error, At is near its cause.
type Scanner struct {
	Text []byte
	At   int
	Out  []byte
	// Partial says that more text may follow, so that a number or a word which
	// touches the end of Text is not known to be whole.
	Partial bool

	// parts is a stack of the members of the collections that are being sorted.
	parts []part
}

// part is a member of an object or a set within Out. The key of a set's member is all of it.
type part struct{ start, keyEnd, end int }

// Unexpected returns the error for finding something else than what was wanted.
func (s *Scanner) Unexpected(wanted string) error {
	if s.At >= len(s.Text) {
		return ErrShort
	}
	r, _ := utf8.DecodeRune(s.Text[s.At:])
	return fmt.Errorf("expected %s, found %q", wanted, r)
}

// Take consumes the next byte if it is c.
func (s *Scanner) Take(c byte) bool {
	if s.At < len(s.Text) && s.Text[s.At] == c {
		s.At++
		return true
	}
	return false
}

// sortParts orders the members pushed since base by key, and pops them. Members
// with equal keys are all kept, so that no data is lost.
func (s *Scanner) sortParts(base int) {
	parts := s.parts[base:]
	s.parts = s.parts[:base]
	byKey := func(a, b part) int { return compareKeys(s.Out[a.start:a.keyEnd], s.Out[b.start:b.keyEnd]) }
	if slices.IsSortedFunc(parts, byKey) {
		return
	}
	start, end := parts[0].start, len(s.Out)
	slices.SortStableFunc(parts, byKey)
	for _, p := range parts {
		s.Out = append(append(s.Out, s.Out[p.start:p.end]...), ',')
	}
	copy(s.Out[start:end], s.Out[end:])
	s.Out = s.Out[:end]
}

// compareKeys puts strings first, in the order of their contents, and then
// the rest by length, which orders natural numbers by size.
func compareKeys(a, b []byte) int {
	switch aText, bText := a[0] == '"', b[0] == '"'; {
	case aText && bText:
		return bytes.Compare(a[:len(a)-1], b[:len(b)-1])
	case aText:
		return -1
	case bText:
		return 1
	case len(a) != len(b):
		return len(a) - len(b)
	}
	return bytes.Compare(a, b)
}

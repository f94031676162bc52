package reader

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"

	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/text"
)

var (
	// logPrefix ends where the loggers that print operations start their message.
	logPrefix = regexp.MustCompile(`^.*?\bjepsen\.(?:util|print)(?::| +-)?\s+`)
	// rowStart matches a process and a type.
	rowStart = regexp.MustCompile(`^\s*(?:-?\d+|:?[\w.-]+|"[^"]*")\s+:(?i:invoke|ok|fail|info)(?:\s|$)`)
	// clientRow matches what can only be meant as a client's row, even if it is broken.
	clientRow = regexp.MustCompile(`^\d+\s+:`)

	errFormat = errors.New("this is not a history in a known format (JSON lines, a JSON array, or Jepsen's history.edn, history.txt or log)")
)

// columns is the state of reading history.txt or a log. A log holds other
// messages too, but in history.txt a line that is no row is a mistake.
type columns struct {
	*parser
	row   canonical.Scanner
	isLog bool
	// stray is the error for the first line that is not a row.
	stray error
	// inError says that the last row had an error, whose text may go on over more lines.
	inError bool
}

func (p *parser) parseColumns() error {
	c := columns{parser: p}
	first, _, _ := bytes.Cut(p.Text[p.At:], []byte{p.lineEnd})
	notHistory := p.errorAt(p.At, fmt.Errorf("%w; it starts with %q", errFormat, text.Shorten(string(bytes.TrimSpace(first)), 40)))
	for p.Partial || p.At < len(p.Text) {
		length := bytes.IndexByte(p.Text[p.At:], p.lineEnd)
		if length < 0 && p.Partial {
			if err := p.fill(); err != nil {
				return err
			}
			continue
		}
		start, ended := p.At, length >= 0
		if p.At += length + 1; !ended {
			p.At = len(p.Text)
		}
		if err := c.line(start, bytes.Trim(p.Text[start:p.At], padding+"\ufeff"), ended); err != nil {
			return err
		}
	}
	switch {
	case c.stray != nil && len(p.ops) == 0:
		return notHistory
	case c.isLog:
		return nil
	}
	return c.stray
}

func (c *columns) line(start int, line []byte, ended bool) error {
	if len(line) == 0 || line[0] == ';' || line[0] == '#' {
		return nil
	}
	row, logged := rowOf(line)
	// Jepsen's other messages may quote operations, on lines of their own.
	if row == nil || (c.isLog && !logged) {
		switch {
		case !ended && !c.isLog && len(c.ops) > 0 && !c.inError:
			c.warn("line %d: the last entry is cut off; the rest is checked", c.lineOf(start))
		case c.stray == nil && !c.inError:
			c.stray = c.errorAt(start, errors.New("expected the columns process, type, f and value, as in: 3 :ok :read 7"))
		}
		return nil
	}
	c.isLog = c.isLog || logged
	err := c.parseRow(row)
	switch {
	case !ended && (err != nil || endsInPartOfNil(row)):
		c.warn("line %d: the last entry is cut off; the rest is checked", c.lineOf(start))
		return nil
	case err != nil:
		return c.errorAt(start, err)
	case !ended && c.mayBeCut(row):
		c.warn("line %d: the last line has no line end; if it was cut off, its value is wrong", c.lineOf(start))
	}
	c.inError = c.record.op.Error != ""
	return c.add(start)
}

func endsInPartOfNil(row []byte) bool {
	words := bytes.Fields(row)
	return len(words) == 4 && (string(words[3]) == "n" || string(words[3]) == "ni")
}

// mayBeCut reports whether the row could be the start of a longer one with another value.
func (c *columns) mayBeCut(row []byte) bool {
	last := row[len(row)-1]
	return c.record.op.Error == "" && last >= '0' && last <= '9'
}

// rowOf returns the columns of a line, or nil, and whether a logger's prefix came first.
func rowOf(line []byte) (row []byte, logged bool) {
	if rowStart.Match(line) {
		return line, false
	}
	if prefix := logPrefix.Find(line); prefix != nil {
		if row = line[len(prefix):]; rowStart.Match(row) || clientRow.Match(row) {
			return row, true
		}
	}
	if clientRow.Match(line) {
		return line, false
	}
	return nil, false
}

func (c *columns) parseRow(row []byte) error {
	c.record.reset()
	c.row.Text, c.row.At = row, 0
	for _, name := range []field{fieldProcess, fieldType, fieldF, fieldValue} {
		c.row.Out = c.row.Out[:0]
		start := c.row.At
		err := c.row.EDN()
		if err != nil && name == fieldValue && !c.record.op.Process.IsClient() {
			// The nemesis may print anything, and no model reads it.
			c.row.Out, c.row.At, err = canonical.AppendString(c.row.Out[:0], bytes.TrimSpace(row[start:])), len(row), nil
		}
		if err == nil {
			err = c.record.set(name, c.row.Out)
		}
		if err != nil {
			return fmt.Errorf("in the %s column: %w", fieldNames[name], err)
		}
	}
	if rest := bytes.TrimSpace(row[c.row.At:]); len(rest) > 0 {
		if err := c.record.set(fieldError, canonical.AppendString(nil, bytes.TrimPrefix(rest, []byte(":")))); err != nil {
			return err
		}
	}
	return c.record.complete()
}

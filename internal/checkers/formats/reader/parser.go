package reader

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"unsafe"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
)

// parser gathers the operations of one file.
type parser struct {
	input
	record   record
	ops      []history.Op
	warnings []string
	// unordered is the first line whose index is absent or does not ascend, and
	// indexed says that some line has an index.
	unordered int32
	indexed   bool
	// namedClients says that a process with a name makes operations.
	namedClients bool
	warnedOfTime bool
	fractions    map[int]float64
}

func newParser(ctx context.Context, source io.Reader, raw *countingReader, size int64) *parser {
	p := &parser{input: input{ctx: ctx, source: source, raw: raw, size: size, lineNumber: 1, lineEnd: '\n'}}
	p.Partial = true
	return p
}

// opening matches the start of a file of maps, up to the first key's first character.
var opening = regexp.MustCompile(`^(?:[\[(](?:[\s,]|;[^\r\n]*[\r\n])*)?(?:[\])]\s*$|$|(?:#[\w./-]+\s*)?\{\s*(.?)|(#_))`)

func (p *parser) parse() error {
	if err := p.fill(); err != nil {
		return err
	}
	if !bytes.Contains(p.Text, []byte("\n")) && bytes.Contains(p.Text, []byte("\r")) {
		p.lineEnd = '\r'
	}
	if err := p.whole(p.skipBetween); err != nil {
		return p.cutOff(err)
	}
	if err := p.fill(); err != nil {
		return err
	}
	switch match := opening.FindSubmatch(p.Text); {
	case match == nil:
		return p.parseColumns()
	case string(match[1]) == `"`:
		return p.parseMaps(p.jsonMap)
	}
	return p.parseMaps(p.ednMap)
}

func (p *parser) warn(format string, args ...any) {
	p.warnings = append(p.warnings, fmt.Sprintf(format, args...))
}

// add keeps the record that began at the given offset.
func (p *parser) add(start int) error {
	if len(p.ops) == cap(p.ops) {
		if err := p.grow(); err != nil {
			return p.errorAt(start, err)
		}
	}
	op := &p.record.op
	op.Line = int32(min(p.lineOf(start), math.MaxInt32))
	p.indexed = p.indexed || op.Index >= 0
	if p.unordered == 0 && (op.Index < 0 || (len(p.ops) > 0 && op.Index <= p.ops[len(p.ops)-1].Index)) {
		p.unordered = op.Line
	}
	p.namedClients = p.namedClients || actsAsClient(op)
	if err := p.record.audit.note(&p.record, p.ops); err != nil {
		return p.errorAt(start, err)
	}
	if p.record.badTime && !p.warnedOfTime {
		p.warnedOfTime = true
		p.warn(`line %d: the "time" is neither a number from 0 up nor a date such as 2024-05-01T10:00:00Z, so it is ignored`, op.Line)
	}
	if p.record.fraction != 0 {
		if p.fractions == nil {
			p.fractions = map[int]float64{}
		}
		p.fractions[len(p.ops)] = p.record.fraction
	}
	p.ops = append(p.ops, *op)
	return nil
}

// grow makes room for the operations that the rest of the file is likely to
// hold, because the copies that append makes would double the peak memory.
func (p *parser) grow() error {
	const first, maxFactor, maxLines = 512, 96, math.MaxInt32 / 2
	n := len(p.ops)
	if n >= maxLines {
		return fmt.Errorf("the history has more than %d entries", maxLines)
	}
	least := n + max(first, n/4)
	room := max(least, n+n/2)
	if fraction := p.fractionRead(); fraction > 0 {
		room = max(least, int(min(float64(n)/fraction*1.02, float64(n)*maxFactor)))
	}
	var err error
	for _, room := range []int{room, least} {
		if err = budget.Reserve(p.ctx, uint64(room)*uint64(unsafe.Sizeof(history.Op{}))); err == nil {
			p.ops = append(budget.Large[history.Op](min(room, maxLines)), p.ops...)
			break
		}
	}
	return err
}

func (p *parser) finish() (History, error) {
	if p.unordered != 0 {
		if p.indexed {
			p.warn("line %d: the index is absent or does not ascend, so entries are numbered from 0 in the file's order", p.unordered)
		}
		for i := range p.ops {
			p.ops[i].Index = i
		}
	}
	if p.namedClients {
		p.warn("%s", numberClients(p.ops))
	}
	if p.truncated {
		p.warn("the compressed data is cut off; what came before the cut is checked")
	}
	doubts, err := p.record.audit.conclude(p.ops)
	if err != nil {
		return History{}, err
	}
	return History{Ops: p.ops, Warnings: append(p.warnings, doubts...), PossibleKeys: p.record.audit.possibleKeys(), fractions: p.fractions}, nil
}

// laterEntry matches a line that starts another entry.
var laterEntry = regexp.MustCompile(`[\r\n][ \t]*(#[\w./-]+ ?)?\{\s*[:"](type|process|index|time|f|value)\b`)

// cutOff forgives a file that ends within its last entry. An unclosed quote or
// bracket also runs to the end, but it would swallow the entries after it.
func (p *parser) cutOff(err error) error {
	if !errors.Is(err, canonical.ErrShort) {
		return err
	}
	if laterEntry.Match(p.Text[p.At:]) {
		return p.errorAt(p.At, errors.New("a quote or bracket in this entry is never closed"))
	}
	p.warn("line %d: the last entry is cut off; the rest is checked", p.lineOf(p.At))
	return nil
}

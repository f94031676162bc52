package reader

import (
	"bytes"
	"errors"

	"github.com/faultline/faultline/internal/checkers/formats/canonical"
)

// parseMaps reads JSON objects or EDN maps, bare or within one array, vector or list.
func (p *parser) parseMaps(entry func() error) error {
	skip := p.skipBetween
	var closer byte
	for first, closed := true, false; ; first = false {
		if err := p.whole(skip); err != nil {
			return p.cutOff(err)
		}
		switch {
		case p.At == len(p.Text):
			if closer != 0 && !closed {
				p.warn("line %d: the file ends before the closing %q; what is there is checked", p.lineOf(p.At), closer)
			}
			return nil
		case closed:
			return p.errorAt(p.At, errors.New("text follows the end of the history"))
		case first && p.Take('['):
			closer = ']'
		case first && p.Take('('):
			closer = ')'
		case closer != 0 && p.Take(closer):
			closed = true
		default:
			if err := p.parseEntry(entry); err != nil {
				return p.cutOff(err)
			}
		}
	}
}

func (p *parser) parseEntry(entry func() error) error {
	var start int
	err := p.whole(func() error {
		start = p.At
		p.record.reset()
		err := entry()
		if err != nil && p.onlyPaddingLeft() {
			return canonical.ErrShort
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := p.record.complete(); err != nil {
		return p.errorAt(start, err)
	}
	return p.add(start)
}

// padding is what can follow the last byte that was written: an editor's line
// end, the zeros that a crash leaves in a file, or DOS's end-of-file mark.
const padding = " \t\r\n\x00\x1a"

func (p *parser) onlyPaddingLeft() bool {
	return len(bytes.TrimLeft(p.Text[min(p.At, len(p.Text)):], padding)) == 0
}

// skipBetween moves to the next entry, or to the end of the file.
func (p *parser) skipBetween() error {
	for {
		if err := p.SkipEDNSpace(); err != nil {
			return err
		}
		switch rest := p.Text[p.At:]; {
		case len(rest) > 0 && rest[0] == '{':
			return nil
		case bytes.HasPrefix(rest, []byte("\ufeff")): // files were joined
			p.At += len("\ufeff")
		case p.Partial && (len(rest) < len("\ufeff") || p.onlyPaddingLeft()):
			return canonical.ErrShort
		case p.onlyPaddingLeft():
			p.At = len(p.Text)
			return nil
		default:
			return nil
		}
	}
}

func (p *parser) jsonMap() error {
	if !p.Take('{') {
		return p.Unexpected("a JSON object")
	}
	p.SkipJSONSpace()
	for first := true; !p.Take('}'); first = false {
		if !first && !p.Take(',') {
			return p.Unexpected("',' or '}'")
		}
		name, err := p.jsonKey()
		if err != nil {
			return err
		}
		value := p.PlainJSON()
		if value == nil {
			p.Out = p.Out[:0]
			if err := p.JSON(); err != nil {
				return err
			}
			value = p.Out
		}
		if err := p.record.set(name, value); err != nil {
			return err
		}
		p.SkipJSONSpace()
	}
	return nil
}

func (p *parser) jsonKey() (field, error) {
	start := p.At
	if key := p.PlainJSON(); key != nil && key[0] == '"' && p.Take(':') {
		return p.record.field(key), nil
	}
	p.At, p.Out = start, p.Out[:0]
	err := p.JSONKey()
	return p.record.field(p.Out), err
}

func (p *parser) ednMap() error {
	if p.Take('#') {
		if _, err := p.Word(); err != nil {
			return err
		}
		p.SkipJSONSpace()
	}
	if !p.Take('{') {
		return p.Unexpected("an EDN map")
	}
	for {
		if err := p.SkipEDNSpace(); err != nil || p.Take('}') {
			return err
		}
		p.Out = p.Out[:0]
		if err := p.EDN(); err != nil {
			return err
		}
		if p.Out[0] == '{' {
			return errors.New("a map stands where a key should; the entry before it is not closed")
		}
		name := p.record.field(p.Out)
		p.Out = p.Out[:0]
		if err := p.EDN(); err != nil {
			return err
		}
		if err := p.record.set(name, p.Out); err != nil {
			return err
		}
	}
}

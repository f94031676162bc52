package canonical

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxZeros is how many zeros a number is padded with before it takes an exponent.
const maxZeros = 64

// decimal appends a well-formed decimal number. It works on the digits, so
// that no precision is lost and 1, 1.0 and 10e-1 come out the same.
func (s *Scanner) decimal(number []byte) error {
	exponent := 0
	if at := bytes.IndexAny(number, "eE"); at >= 0 {
		parsed, err := strconv.ParseInt(string(number[at+1:]), 10, 25)
		if err != nil {
			return errors.New("a number's exponent is too large")
		}
		number, exponent = number[:at], int(parsed)
	}
	whole, fraction, _ := strings.Cut(strings.TrimLeft(string(number), "+-"), ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	exponent += len(padded) - len(digits) - len(fraction)
	if digits != "" && number[0] == '-' {
		s.Out = append(s.Out, '-')
	}
	switch point := len(digits) + exponent; {
	case digits == "":
		digits = "0"
	case exponent > maxZeros || point < -maxZeros:
		digits += "e" + strconv.Itoa(exponent)
	case exponent >= 0:
		digits += strings.Repeat("0", exponent)
	case point > 0:
		digits = digits[:point] + "." + digits[point:]
	default:
		digits = "0." + strings.Repeat("0", -point) + digits
	}
	s.Out = append(s.Out, digits...)
	return nil
}

// plain marks the bytes that stand for themselves in a string.
var plain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// quoted reads a string. EDN's strings may hold raw line ends and tabs.
func (s *Scanner) quoted(rawControls bool) error {
	start, at, text := s.At, s.At+1, s.Text
	for {
		for at < len(text) && plain[text[at]] {
			at++
		}
		if s.At = at; at >= len(text) {
			return ErrShort
		}
		if text[at] == '"' {
			s.At++
			s.Out = append(s.Out, text[start:s.At]...)
			return nil
		}
		s.Out = append(s.Out, text[start:at]...)
		r, size := decodeRune(text[at:])
		switch {
		case r == '\\':
			var err error
			if r, err = s.escape(); err != nil {
				return err
			}
		case r < ' ' && !rawControls:
			return s.Unexpected("the string's closing quote")
		default:
			s.At += size
		}
		s.Out = appendRune(s.Out, r)
		start, at = s.At, s.At
	}
}

func (s *Scanner) escape() (rune, error) {
	s.At++
	if s.At >= len(s.Text) {
		return 0, ErrShort
	}
	if i := strings.IndexByte(`"\/bfnrt`, s.Text[s.At]); i >= 0 {
		s.At++
		return rune("\"\\/\b\f\n\r\t"[i]), nil
	}
	if !s.Take('u') {
		return 0, s.Unexpected(`an escape such as \n or \u00e9`)
	}
	r, err := s.hex()
	if mark := s.At; err == nil && utf16.IsSurrogate(r) {
		if s.Take('\\') && s.Take('u') {
			if low, err := s.hex(); err == nil && utf16.DecodeRune(r, low) != utf8.RuneError {
				return utf16.DecodeRune(r, low), nil
			}
		}
		s.At = mark
	}
	return r, err
}

func (s *Scanner) hex() (rune, error) {
	if s.At+4 > len(s.Text) {
		return 0, ErrShort
	}
	n, err := strconv.ParseUint(string(s.Text[s.At:s.At+4]), 16, 16)
	if err != nil {
		return 0, errors.New(`\u must be followed by four hexadecimal digits`)
	}
	s.At += 4
	return rune(n), nil
}

// decodeRune reads a byte that is not UTF-8 as Latin-1. The usual replacement
// character would make different values equal, and so change verdicts.
func decodeRune(text []byte) (rune, int) {
	r, size := utf8.DecodeRune(text)
	if r == utf8.RuneError && size == 1 {
		return rune(text[0]), 1
	}
	return r, size
}

func appendRune(out []byte, r rune) []byte {
	if i := strings.IndexRune("\"\\\b\f\n\r\t", r); i >= 0 {
		return append(out, '\\', `"\bfnrt`[i])
	}
	if r < ' ' || r == '\u2028' || r == '\u2029' || utf16.IsSurrogate(r) {
		return fmt.Appendf(out, `\u%04x`, r)
	}
	return utf8.AppendRune(out, r)
}

// AppendString appends text as a canonical JSON string.
func AppendString[T string | []byte](out []byte, text T) []byte {
	at := 0
	for at < len(text) && plain[text[at]] {
		at++
	}
	out = append(append(out, '"'), text[:at]...)
	for at < len(text) {
		r, size := decodeRune([]byte(text[at:min(at+utf8.UTFMax, len(text))]))
		out, at = appendRune(out, r), at+size
	}
	return append(out, '"')
}

// ItemEnd returns where the item that starts at the given offset of a canonical
// array or object ends: at the next ',', ':' or closing bracket of its own level.
func ItemEnd(text string, at int) int {
	for depth := 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			for at++; at < len(text) && text[at] != '"'; at++ {
				if text[at] == '\\' {
					at++
				}
			}
		case '[', '{':
			depth++
		case ']', '}':
			if depth--; depth < 0 {
				return at
			}
		case ',', ':':
			if depth == 0 {
				return at
			}
		}
	}
	return len(text)
}

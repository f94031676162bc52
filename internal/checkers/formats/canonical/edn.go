package canonical

import (
	"bytes"
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

var (
	ednDecimal = regexp.MustCompile(`^[+-]?\d+(\.\d*)?([eE][+-]?\d+)?[NM]?$`)
	ednHex     = regexp.MustCompile(`^[+-]?0[xX][0-9a-fA-F]{1,32}$`)

	characterNames = map[string]string{
		"newline": "\n", "return": "\r", "space": " ", "tab": "\t", "backspace": "\b", "formfeed": "\f",
	}

	endsWord = func() (table [256]bool) {
		for c := range table {
			table[c] = c <= ' ' || strings.IndexByte(`,()[]{}";`, byte(c)) >= 0
		}
		return table
	}()
)

// SkipEDNSpace moves past white space, commas, comments and discarded forms.
func (s *Scanner) SkipEDNSpace() error { return s.skipEDN(0) }

func (s *Scanner) skipEDN(depth int) error {
	for s.At < len(s.Text) {
		switch c := s.Text[s.At]; {
		case c == ' ' || c == ',' || (c >= '\t' && c <= '\r'):
			s.At++
		case c == ';':
			length := bytes.IndexAny(s.Text[s.At:], "\r\n")
			if length < 0 {
				if s.At = len(s.Text); s.Partial {
					return ErrShort
				}
				return nil
			}
			s.At += length
		case c == '#' && s.At+1 < len(s.Text) && s.Text[s.At+1] == '_':
			s.At += 2
			mark := len(s.Out)
			if err := s.edn(depth + 1); err != nil {
				return err
			}
			s.Out = s.Out[:mark]
		default:
			return nil
		}
	}
	return nil
}

// EDN reads one EDN value. Keywords, symbols and characters become strings,
// lists and sets become arrays, and a tagged value is the value after the tag.
func (s *Scanner) EDN() error {
	s.parts = s.parts[:0]
	return s.edn(0)
}

func (s *Scanner) edn(depth int) error {
	if depth > MaxDepth {
		return errDeep
	}
	if err := s.skipEDN(depth); err != nil {
		return err
	}
	switch {
	case s.At >= len(s.Text):
		return ErrShort
	case s.Text[s.At] == '"':
		return s.quoted(true)
	case s.Take('['):
		return s.ednSequence(depth+1, ']')
	case s.Take('('):
		return s.ednSequence(depth+1, ')')
	case s.Take('{'):
		return s.ednMap(depth + 1)
	case s.Take('#'):
		return s.ednDispatch(depth + 1)
	case s.Take('\\'):
		return s.ednCharacter()
	}
	word, err := s.Word()
	if err != nil {
		return err
	}
	return s.ednAtom(word)
}

// Word returns the keyword, symbol, number or tag that comes next.
func (s *Scanner) Word() ([]byte, error) {
	start, at, text := s.At, s.At, s.Text
	for at < len(text) && !endsWord[text[at]] {
		at++
	}
	if s.At = at; at == start || (s.Partial && at == len(text)) {
		return nil, s.Unexpected("an EDN value")
	}
	return text[start:at], nil
}

func (s *Scanner) ednAtom(word []byte) error {
	switch {
	case word[0] == ':':
		s.Out = AppendString(s.Out, word[1:])
	case isDigit(word[0]) || (len(word) > 1 && (word[0] == '-' || word[0] == '+') && isDigit(word[1])):
		return s.ednNumber(word)
	case string(word) == "nil":
		s.Out = append(s.Out, "null"...)
	case string(word) == "true" || string(word) == "false":
		s.Out = append(s.Out, word...)
	default:
		s.Out = AppendString(s.Out, word)
	}
	return nil
}

func (s *Scanner) ednNumber(word []byte) error {
	natural := len(word) <= maxZeros && (word[0] != '0' || len(word) == 1)
	for _, c := range word {
		natural = natural && isDigit(c)
	}
	switch {
	case natural:
		s.Out = append(s.Out, word...)
	case ednDecimal.Match(word):
		return s.decimal(bytes.TrimRight(word, "NM"))
	case ednHex.Match(word):
		n, _ := new(big.Int).SetString(string(word), 0) // the pattern admits only numbers
		s.Out = n.Append(s.Out, 10)
	default: // a ratio, or an address or a UUID that was printed bare
		s.Out = AppendString(s.Out, word)
	}
	return nil
}

func (s *Scanner) ednCharacter() error {
	start := s.At
	for s.At++; s.At < len(s.Text) && !endsWord[s.Text[s.At]]; {
		s.At++
	}
	if s.At > len(s.Text) || (s.Partial && s.At == len(s.Text)) {
		s.At = len(s.Text)
		return ErrShort
	}
	name := string(s.Text[start:s.At])
	if character, ok := characterNames[name]; ok {
		name = character
	} else if code, err := strconv.ParseUint(name[1:], 16, 16); err == nil && name[0] == 'u' {
		name = string(rune(code))
	}
	s.Out = AppendString(s.Out, name)
	return nil
}

func (s *Scanner) ednDispatch(depth int) error {
	switch {
	case s.Take('{'):
		return s.ednSequence(depth, '}')
	case s.At < len(s.Text) && s.Text[s.At] == '"':
		return s.ednPattern()
	}
	tag, err := s.Word()
	if err != nil {
		return err
	}
	if tag[0] == '#' || tag[0] == '\'' { // ##Inf, ##NaN, #'a/var
		s.Out = AppendString(s.Out, tag[1:])
		return nil
	}
	return s.edn(depth)
}

// ednPattern reads one of Clojure's regular expressions, whose escapes are not a string's.
func (s *Scanner) ednPattern() error {
	for at := s.At + 1; at < len(s.Text); at++ {
		switch s.Text[at] {
		case '\\':
			at++
		case '"':
			s.Out, s.At = AppendString(s.Out, s.Text[s.At+1:at]), at+1
			return nil
		}
	}
	return ErrShort
}

// ednSequence reads a vector, a list or, if it closes with a brace, a set.
func (s *Scanner) ednSequence(depth int, closer byte) error {
	s.Out = append(s.Out, '[')
	base := len(s.parts)
	for first := true; ; first = false {
		if err := s.skipEDN(depth); err != nil {
			return err
		}
		if s.Take(closer) {
			s.sortParts(base)
			s.Out = append(s.Out, ']')
			return nil
		}
		if !first {
			s.Out = append(s.Out, ',')
		}
		start := len(s.Out)
		if err := s.edn(depth); err != nil {
			return err
		}
		if closer == '}' {
			s.parts = append(s.parts, part{start, len(s.Out), len(s.Out)})
		}
	}
}

func (s *Scanner) ednMap(depth int) error {
	s.Out = append(s.Out, '{')
	for base := len(s.parts); ; {
		if err := s.skipEDN(depth); err != nil {
			return err
		}
		if s.Take('}') {
			s.sortParts(base)
			s.Out = append(s.Out, '}')
			return nil
		}
		if len(s.parts) > base {
			s.Out = append(s.Out, ',')
		}
		member := part{start: len(s.Out)}
		if err := s.ednKey(depth); err != nil {
			return err
		}
		member.keyEnd = len(s.Out)
		s.Out = append(s.Out, ':')
		if err := s.edn(depth); err != nil {
			return err
		}
		member.end = len(s.Out)
		s.parts = append(s.parts, member)
	}
}

// ednKey reads a map's key, and quotes it if it is not a string already.
func (s *Scanner) ednKey(depth int) error {
	start := len(s.Out)
	if err := s.edn(depth); err != nil || s.Out[start] == '"' {
		return err
	}
	key := string(s.Out[start:])
	// Each map within a key doubles the backslashes, so a short text could fill the memory.
	if strings.Contains(key, strings.Repeat(`\`, 64)) {
		return errors.New("maps nest too deeply within a map's key")
	}
	s.Out = AppendString(s.Out[:start], key)
	return nil
}

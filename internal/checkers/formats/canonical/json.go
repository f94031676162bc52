package canonical

// SkipJSONSpace moves past white space.
func (s *Scanner) SkipJSONSpace() {
	for s.At < len(s.Text) {
		if c := s.Text[s.At]; c > ' ' || (c != ' ' && c != '\n' && c != '\t' && c != '\r') {
			return
		}
		s.At++
	}
}

// JSON reads one JSON value.
func (s *Scanner) JSON() error {
	s.parts = s.parts[:0]
	return s.json(0)
}

// PlainJSON reads a string or a natural number that is canonical as it stands, as most of a
// history's are, and returns it without a copy. If something else comes next it returns nil.
func (s *Scanner) PlainJSON() []byte {
	text := s.Text[s.At:]
	if len(text) > 0 && text[0] == ' ' {
		text = text[1:]
	}
	n := 1
	switch {
	case len(text) == 0:
		return nil
	case text[0] == '"':
		for n < len(text) && plain[text[n]] {
			n++
		}
		if n == len(text) || text[n] != '"' {
			return nil
		}
		n++
	case text[0]-'1' < 9:
		for n < len(text) && isDigit(text[n]) {
			n++
		}
		if n == len(text) || n > maxZeros || (text[n] != ',' && text[n] != '}') {
			return nil
		}
	default:
		return nil
	}
	s.At = len(s.Text) - len(text) + n
	return text[:n]
}

func (s *Scanner) json(depth int) error {
	s.SkipJSONSpace()
	if s.At >= len(s.Text) {
		return ErrShort
	}
	switch c := s.Text[s.At]; {
	case c == '"':
		return s.quoted(false)
	case c == '-' || isDigit(c):
		return s.jsonNumber()
	case c == 'n':
		return s.literal("null")
	case c == 't':
		return s.literal("true")
	case c == 'f':
		return s.literal("false")
	case depth >= MaxDepth:
		return errDeep
	case c == '[':
		return s.jsonArray(depth + 1)
	case c == '{':
		return s.jsonObject(depth + 1)
	}
	return s.Unexpected("a JSON value")
}

func (s *Scanner) literal(word string) error {
	for i := range len(word) {
		if !s.Take(word[i]) {
			return s.Unexpected(word)
		}
	}
	s.Out = append(s.Out, word...)
	return nil
}

func (s *Scanner) jsonArray(depth int) error {
	s.At++
	s.Out = append(s.Out, '[')
	s.SkipJSONSpace()
	for first := true; !s.Take(']'); first = false {
		if !first {
			if !s.Take(',') {
				return s.Unexpected("',' or ']'")
			}
			s.Out = append(s.Out, ',')
		}
		if err := s.json(depth); err != nil {
			return err
		}
		s.SkipJSONSpace()
	}
	s.Out = append(s.Out, ']')
	return nil
}

func (s *Scanner) jsonObject(depth int) error {
	s.At++
	s.Out = append(s.Out, '{')
	s.SkipJSONSpace()
	base := len(s.parts)
	for !s.Take('}') {
		if len(s.parts) > base {
			if !s.Take(',') {
				return s.Unexpected("',' or '}'")
			}
			s.Out = append(s.Out, ',')
		}
		member := part{start: len(s.Out)}
		if err := s.JSONKey(); err != nil {
			return err
		}
		member.keyEnd = len(s.Out)
		s.Out = append(s.Out, ':')
		if err := s.json(depth); err != nil {
			return err
		}
		member.end = len(s.Out)
		s.parts = append(s.parts, member)
		s.SkipJSONSpace()
	}
	s.sortParts(base)
	s.Out = append(s.Out, '}')
	return nil
}

// JSONKey reads an object's key, and moves past the colon.
func (s *Scanner) JSONKey() error {
	s.SkipJSONSpace()
	if s.At >= len(s.Text) || s.Text[s.At] != '"' {
		return s.Unexpected("a key in double quotes")
	}
	if err := s.quoted(false); err != nil {
		return err
	}
	if s.SkipJSONSpace(); !s.Take(':') {
		return s.Unexpected("':'")
	}
	return nil
}

func (s *Scanner) jsonNumber() error {
	start := s.At
	s.Take('-')
	if !s.Take('0') && !s.digits() {
		return s.Unexpected("a digit")
	}
	integerEnd := s.At
	if s.Take('.') && !s.digits() {
		return s.Unexpected("a digit")
	}
	if s.Take('e') || s.Take('E') {
		_ = s.Take('+') || s.Take('-')
		if !s.digits() {
			return s.Unexpected("a digit")
		}
	}
	if s.Partial && s.At == len(s.Text) {
		return ErrShort
	}
	number := s.Text[start:s.At]
	if s.At == integerEnd && len(number) <= maxZeros && string(number) != "-0" {
		s.Out = append(s.Out, number...)
		return nil
	}
	return s.decimal(number)
}

func (s *Scanner) digits() bool {
	text, at := s.Text, s.At
	for at < len(text) && isDigit(text[at]) {
		at++
	}
	found := at > s.At
	s.At = at
	return found
}

func isDigit(c byte) bool { return c-'0' <= 9 }

package templates

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// shortestSecret keeps a value such as "1" from blotting out a whole log.
const shortestSecret = 4

// Secrets are the values that templates have read from the environment. The zero
// value is ready, and safe for concurrent use.
type Secrets struct {
	mu sync.RWMutex
	// known is longest first, as one secret may hold another.
	known []secret
}

type secret struct{ value, shown string }

func (s *Secrets) read(name string) (string, error) {
	value, set := os.LookupEnv(name)
	if !set {
		return "", fmt.Errorf("the environment variable %s is not set", name)
	}
	// Logs come line by line, and programs quote what they print.
	quoted := strconv.Quote(value)
	forms := append(strings.Split(value, "\n"), quoted[1:len(quoted)-1], url.QueryEscape(value), url.PathEscape(value),
		strings.ReplaceAll(value, "'", `'\''`))
	for _, form := range forms {
		if len(value) >= shortestSecret {
			s.add(strings.TrimSpace(form), "[$"+name+"]")
		}
	}
	return value, nil
}

// derive hides an encoding of some text too, if that text holds a secret.
func (s *Secrets) derive(plain, encoded string) {
	if hidden := s.Hide(plain); hidden != plain {
		s.add(encoded, "[secret]")
	}
}

func (s *Secrets) add(value, shown string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(value) >= shortestSecret && !slices.ContainsFunc(s.known, func(k secret) bool { return k.value == value }) {
		s.known = append(s.known, secret{value, shown})
		slices.SortStableFunc(s.known, func(a, b secret) int { return cmp.Compare(len(b.value), len(a.value)) })
	}
}

// Hide replaces each secret in text with the name of its variable.
func (s *Secrets) Hide(text string) string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, known := range s.known {
		text = strings.ReplaceAll(text, known.value, known.shown)
		text = hideCutShort(text, known)
	}
	return text
}

// hideCutShort hides the beginning of a secret where a long line was cut in it.
func hideCutShort(text string, known secret) string {
	if !strings.Contains(text, "…") {
		return text
	}
	for length := len(known.value) - 1; length >= shortestSecret; length-- {
		text = strings.ReplaceAll(text, known.value[:length]+"…", known.shown+"…")
	}
	return text
}

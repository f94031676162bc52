// Package text handles the words that users type and read: names with
// suggestions, durations, file encodings and terminal-safe output.
package text

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"golang.org/x/text/width"
)

const (
	maxListed     = 24
	maxNameLength = 80
)

// Fold gives one spelling to names that differ in case, width, padding, or "_" for "-".
func Fold(name string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(width.Fold.String(name))), "_", "-")
}

// Match returns the known name that the user meant by name. Its error calls the
// name a kind ("fault", "model") and suggests the nearest known one.
func Match[S ~string](kind, name string, known []S) (S, error) {
	for _, candidate := range known {
		if Fold(string(candidate)) == Fold(name) {
			return candidate, nil
		}
	}
	name = Shorten(name, maxNameLength)
	message := fmt.Sprintf("unknown %s %q", kind, name)
	if nearest, ok := nearest(Fold(name), known); ok {
		message += fmt.Sprintf("; did you mean %q?", nearest)
	}
	switch {
	case len(known) == 0:
		message += " (there are none)"
	case len(known) <= maxListed:
		message += " (known: " + Join(known, ", ") + ")"
	}
	return "", fmt.Errorf("%s", message)
}

func nearest[S ~string](name string, known []S) (best S, found bool) {
	length := utf8.RuneCountInString(name)
	limit := max(2, length/3)
	for _, candidate := range known {
		folded := Fold(string(candidate))
		distance := levenshtein.ComputeDistance(name, folded)
		if len(name) >= 3 && (strings.HasPrefix(folded, name) || strings.HasPrefix(name, folded)) {
			distance = min(distance, 2)
		}
		if distance <= limit && distance < max(length, len(folded)) {
			best, found, limit = candidate, true, distance-1
		}
	}
	return best, found
}

// Join is strings.Join for any string type.
func Join[S ~string](items []S, separator string) string {
	var b strings.Builder
	for i, item := range items {
		if i > 0 {
			b.WriteString(separator)
		}
		b.WriteString(string(item))
	}
	return b.String()
}

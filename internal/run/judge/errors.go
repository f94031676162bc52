package judge

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

const (
	mostErrorGroups = 10
	longestError    = 200
)

// groupErrors counts the operations that did not succeed, by their error.
func groupErrors(ops []history.Op) []outcome.ErrorGroup {
	type key struct {
		kind  history.Type
		error string
	}
	var groups []outcome.ErrorGroup
	// Most errors repeat exactly, so each is looked up as it is before its numbers are taken out.
	exact, alike := map[key]int{}, map[key]int{}
	for i := range ops {
		op := &ops[i]
		if !op.Process.IsClient() || op.Type != history.Fail && op.Type != history.Info {
			continue
		}
		at, known := exact[key{op.Type, op.Error}]
		if !known {
			pattern := key{op.Type, withoutNumbers(op.Error)}
			if at, known = alike[pattern]; !known {
				at, alike[pattern] = len(groups), len(groups)
				groups = append(groups, outcome.ErrorGroup{Error: text.Shorten(op.Error, longestError), Type: op.Type.String()})
			}
			exact[key{op.Type, op.Error}] = at
		}
		if groups[at].Count++; !slices.Contains(groups[at].Fs, op.F) {
			groups[at].Fs = append(groups[at].Fs, op.F)
		}
	}
	slices.SortStableFunc(groups, func(a, b outcome.ErrorGroup) int { return cmp.Compare(b.Count, a.Count) })
	return groups[:min(len(groups), mostErrorGroups)]
}

// withoutNumbers drops the words that hold a digit, such as values, ports and ids.
func withoutNumbers(message string) string {
	words := strings.FieldsFunc(message, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return strings.ContainsFunc(word, unicode.IsDigit) }), " ")
}

// commonestError returns a clause that quotes it, for the operations of those names, or "".
func commonestError(groups []outcome.ErrorGroup, fs []string) string {
	for _, group := range groups {
		if group.Error != "" && slices.ContainsFunc(group.Fs, func(f string) bool { return slices.Contains(fs, f) }) {
			return fmt.Sprintf("; the commonest error was %q", group.Error)
		}
	}
	return ""
}

// lastErrorAt returns a clause that quotes the last error at the node, or "".
func lastErrorAt(ops []history.Op, node string) string {
	for _, op := range slices.Backward(ops) {
		if op.Node == node && op.Error != "" {
			return fmt.Sprintf("; the last error was %q", text.Shorten(op.Error, longestError))
		}
	}
	return ""
}

package digest

import (
	"strings"

	"github.com/faultline/faultline/checkers/history"
)

// Steps words a transaction as "r 5 = [1,2], append 5 3", or returns "" for any other value.
// Until it is answered, its reads have no results.
func Steps(value history.Value, answered bool) string {
	bare := func(v history.Value) string {
		if word, isText := v.Text(); isText {
			return word
		}
		return v.String()
	}
	steps, _ := value.List()
	words := make([]string, len(steps))
	for i, step := range steps {
		parts, _ := step.List()
		if len(parts) != 3 {
			return ""
		}
		f := bare(parts[0])
		switch words[i] = f + " " + bare(parts[1]); {
		case f != "r" && f != "read":
			words[i] += " " + parts[2].String()
		case answered:
			words[i] += " = " + parts[2].String()
		}
	}
	return strings.Join(words, ", ")
}

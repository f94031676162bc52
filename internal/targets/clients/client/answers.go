package client

import (
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
)

// QuotedBytes bounds a server's words in the history.
const QuotedBytes = 200

// CASMismatch is why a compare-and-set fails on a healthy server.
const CASMismatch = "the value was not the expected one"

// Outcomes holds the outcomes by the names that users write.
var Outcomes = map[string]history.Type{"ok": history.OK, "fail": history.Fail, "info": history.Info}

// OK is the answer to an operation that took effect.
func OK(value history.Value) wire.Answer { return wire.Answer{Outcome: history.OK, Value: value} }

// Refused is the answer to an operation that has not taken effect, and never will.
func Refused(why string) wire.Answer { return wire.Answer{Outcome: history.Fail, Error: Quote(why)} }

// Unsure is the answer to an operation that may take effect, now or later.
func Unsure(why string) wire.Answer { return wire.Answer{Outcome: history.Info, Error: Quote(why)} }

// Quote makes a server's words fit for the history.
func Quote(words string) string {
	return text.Shorten(strings.ToValidUTF8(strings.TrimSpace(words), "?"), QuotedBytes)
}

// Stored reads a value as a server gave it back: JSON if it is that, and else text.
func Stored(data []byte) history.Value {
	if value, err := history.Parse(data); err == nil {
		return value
	}
	return history.Text(string(data))
}

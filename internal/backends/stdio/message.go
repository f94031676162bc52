package stdio

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/internal/wire"
)

// Message is a well-formed envelope. Its body is a JSON object on one line.
type Message struct {
	Src, Dest string
	Body      []byte
}

// Line returns the message as a program reads it.
func (m Message) Line() []byte {
	return wire.AppendLine(make([]byte, 0, len(m.Body)+len(m.Src)+len(m.Dest)+32), m.Src, m.Dest, m.Body)
}

// InReplyTo returns the number of the request that the message answers, if it names one.
func (m Message) InReplyTo() (int, bool) {
	id := gjson.GetBytes(m.Body, "in_reply_to")
	return int(id.Int()), id.Type == gjson.Number && id.Num == float64(id.Int())
}

// Notice reads a message to wire.Harness. The problem's Kind is zero if it is well formed.
func (m Message) Notice() (wire.Notice, Problem) {
	var notice wire.Notice
	var why string
	switch err := json.Unmarshal(m.Body, &notice); {
	case err != nil:
		why = err.Error()
	case notice.Type == wire.EventNotice && notice.F == "":
		why = `an event needs a name in "f"`
	case notice.Type != wire.EventNotice && notice.Type != wire.HaltNotice && notice.Type != wire.StallNotice:
		why = fmt.Sprintf("its type must be %q, %q or %q", wire.EventNotice, wire.HaltNotice, wire.StallNotice)
	default:
		return notice, Problem{}
	}
	return notice, Problem{BadNotice, fmt.Sprintf("sent %s a message that was ignored (%s): %s", wire.Harness, why, quote(m.Body))}
}

// Parse judges one line that is not blank. The problem's Kind is zero if the
// line is a message, whose Body is then a copy.
func Parse(line []byte) (Message, Problem) {
	switch {
	case line[0] != '{':
		return Message{}, banner(line)
	case json.Valid(line):
		return parseEnvelope(line)
	case beginsWithObject(line):
		return Message{}, noNewline(line)
	}
	return Message{}, badEnvelope("it is not JSON on one line", line)
}

func parseEnvelope(line []byte) (Message, Problem) {
	var src, dest, body gjson.Result
	gjson.ParseBytes(line).ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "src":
			src = value
		case "dest":
			dest = value
		case "body":
			body = value
		}
		return true
	})
	switch {
	case !src.Exists() && !dest.Exists() && !body.Exists():
		return Message{}, banner(line) // a structured log
	case src.Type != gjson.String:
		return Message{}, badEnvelope(`"src" must be a string`, line)
	case dest.Type != gjson.String:
		return Message{}, badEnvelope(`"dest" must be a string`, line)
	case !body.IsObject():
		return Message{}, badEnvelope(`"body" must be an object`, line)
	}
	return Message{Src: src.Str, Dest: dest.Str, Body: []byte(body.Raw)}, Problem{}
}

func beginsWithObject(data []byte) bool {
	var first struct{}
	return len(data) > 0 && data[0] == '{' && json.NewDecoder(bytes.NewReader(data)).Decode(&first) == nil
}

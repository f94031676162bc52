package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/checkers/formats/canonical"
)

// Value is a JSON value as canonical text: no spaces, object keys sorted and
// numbers exact. Equal values are therefore equal strings, and can be map keys.
type Value string

// Null is JSON's null, and the zero Value.
const Null Value = ""

// Int returns n as a Value.
func Int(n int64) Value { return Value(strconv.FormatInt(n, 10)) }

// Text returns s as a Value that holds a JSON string.
func Text(s string) Value { return Value(canonical.AppendString(make([]byte, 0, len(s)+2), s)) }

// List returns a Value that holds a JSON array of items.
func List(items ...Value) Value {
	var b strings.Builder
	b.WriteByte('[')
	for i, item := range items {
		if i > 0 {
			b.WriteByte(',')
		}
		b.WriteString(item.String())
	}
	b.WriteByte(']')
	return Value(b.String())
}

// Of returns the Value of anything that encoding/json can encode. It panics on
// anything else, which is a mistake in the calling program.
func Of(v any) Value {
	switch v := v.(type) {
	case nil:
		return Null
	case int:
		return Int(int64(v))
	case int64:
		return Int(v)
	case string:
		return Text(v)
	case bool:
		return Value(strconv.FormatBool(v))
	}
	data, err := json.Marshal(v)
	if err == nil {
		var value Value
		if value, err = Parse(data); err == nil {
			return value
		}
	}
	panic(fmt.Sprintf("history.Of(%T): %v", v, err))
}

// Parse returns the Value of one JSON text. Numbers keep all their digits, and
// equal ones such as 1 and 1.0 give one Value. Collections may nest 500 deep.
func Parse(data []byte) (Value, error) {
	s := canonical.Scanner{Text: data, Out: make([]byte, 0, len(data))}
	if err := s.JSON(); err != nil {
		return Null, err
	}
	if s.SkipJSONSpace(); s.At < len(data) {
		return Null, errors.New("text follows the JSON value")
	}
	if string(s.Out) == "null" {
		return Null, nil
	}
	return Value(s.Out), nil
}

// String returns the value's JSON text.
func (v Value) String() string {
	if v == Null {
		return "null"
	}
	return string(v)
}

// Int returns the integer that v holds, if it holds one that fits.
func (v Value) Int() (int64, bool) {
	n, err := strconv.ParseInt(string(v), 10, 64)
	return n, err == nil
}

// Text returns the string that v holds, if it holds one.
func (v Value) Text() (string, bool) {
	if len(v) < 2 || v[0] != '"' {
		return "", false
	}
	if !strings.Contains(string(v), `\`) {
		return string(v[1 : len(v)-1]), true
	}
	var s string
	err := v.Decode(&s)
	return s, err == nil
}

// List returns the items of the array that v holds, if it holds one.
func (v Value) List() ([]Value, bool) {
	if len(v) < 2 || v[0] != '[' {
		return nil, false
	}
	var items []Value
	for start := 1; start < len(v)-1; {
		end := canonical.ItemEnd(string(v), start)
		item := v[start:end]
		if item == "null" {
			item = Null
		}
		items, start = append(items, item), end+1
	}
	return items, true
}

// Decode stores v in the Go value that target points to, as encoding/json does.
func (v Value) Decode(target any) error { return json.Unmarshal([]byte(v.String()), target) }

// MarshalJSON returns the value's JSON text.
func (v Value) MarshalJSON() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalJSON sets v to the canonical form of data.
func (v *Value) UnmarshalJSON(data []byte) (err error) {
	*v, err = Parse(data)
	return err
}

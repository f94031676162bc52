package reader

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// field is one of the keys of an entry that have a meaning.
type field uint8

const (
	fieldType field = iota
	fieldProcess
	fieldF
	fieldValue
	fieldIndex
	fieldTime
	fieldNode
	fieldKey
	fieldError
	fieldFinal
	fieldOther
)

var fieldNames = [...]string{"type", "process", "f", "value", "index", "time", "node", "key", "error", "final"}

// fieldOf returns the field that a key, as canonical JSON, names.
func fieldOf(key []byte) field {
	switch string(key) {
	case `"type"`:
		return fieldType
	case `"process"`:
		return fieldProcess
	case `"f"`:
		return fieldF
	case `"value"`:
		return fieldValue
	case `"index"`:
		return fieldIndex
	case `"time"`:
		return fieldTime
	case `"node"`:
		return fieldNode
	case `"key"`:
		return fieldKey
	case `"error"`:
		return fieldError
	}
	key = bytes.Trim(key, `":? `)
	for i, name := range fieldNames {
		if len(key) == len(name) && strings.EqualFold(string(key), name) {
			return field(i)
		}
	}
	return fieldOther
}

// record builds one operation from its fields, each given as canonical JSON.
type record struct {
	op   history.Op
	seen uint16
	// unknown holds the entry's other fields, and fraction the part of its time that is below 1.
	unknown  fieldSet
	fraction float64
	// badTime says that the entry has a time which cannot be read.
	badTime bool
	audit   fieldAudit
	// anonymous counts the transactions so far that named no process.
	anonymous int
	// words and names hold the few strings that most lines repeat.
	words, names map[string]string
	// values is a block that many values share, which saves an allocation each.
	values strings.Builder
}

func (r *record) reset() {
	r.op, r.seen = history.Op{Index: -1, Time: history.NoTime}, 0
	r.unknown, r.fraction, r.badTime = 0, 0, false
}

// field is fieldOf, but it notes an unknown field.
func (r *record) field(key []byte) field {
	name := fieldOf(key)
	if name == fieldOther {
		r.unknown |= r.audit.unknownField(key)
	}
	return name
}

func (r *record) set(name field, value []byte) error {
	if name == fieldOther {
		return nil
	}
	if r.seen&(1<<name) != 0 {
		return fmt.Errorf("the entry has %q twice", fieldNames[name])
	}
	r.seen |= 1 << name
	switch name {
	case fieldType:
		return r.setType(value)
	case fieldProcess:
		return r.setProcess(value)
	case fieldF:
		r.op.F = intern(&r.words, value, foldWord)
	case fieldValue:
		r.op.Value = r.value(value)
	case fieldIndex:
		if n, ok := natural(value); ok && n <= math.MaxInt {
			r.op.Index = int(n)
		}
	case fieldTime:
		r.op.Time, r.fraction = nanoseconds(value)
		r.badTime = r.op.Time == history.NoTime && string(value) != "null" && string(value) != "-1" // Jepsen writes -1 for none
	case fieldNode:
		r.op.Node = intern(&r.names, value, unquote)
	case fieldKey:
		r.op.Key = r.value(value)
	case fieldError:
		r.op.Error = intern(&r.names, value, unquote)
	case fieldFinal:
		r.op.Final = string(value) == "true"
	}
	return nil
}

func (r *record) setType(value []byte) error {
	switch string(value) {
	case `"invoke"`:
		r.op.Type = history.Invoke
	case `"ok"`:
		r.op.Type = history.OK
	case `"fail"`:
		r.op.Type = history.Fail
	case `"info"`:
		r.op.Type = history.Info
	default:
		name, err := text.Match("type", foldWord(history.Value(value)), []string{"invoke", "ok", "fail", "info"})
		if err != nil {
			return err
		}
		return r.setType([]byte(history.Text(name)))
	}
	return nil
}

func (r *record) setProcess(value []byte) error {
	if n, ok := natural(value); ok && n <= math.MaxInt {
		r.op.Process.Client = int(n)
		return nil
	}
	if n, err := strconv.Atoi(string(value)); err == nil {
		r.op.Process.Client = n
		return nil
	}
	name := intern(&r.names, value, unquote)
	if name == "" || (value[0] != '"' && value[0] != '[' && value[0] != '{') {
		return fmt.Errorf("the process is %s; it must be a client's number or a name", text.Shorten(string(value), 40))
	}
	if strings.EqualFold(strings.Trim(name, ": "), history.Nemesis) {
		name = history.Nemesis
	}
	r.op.Process.Name = name
	return nil
}

// complete checks that the fields make an operation.
func (r *record) complete() error {
	if process := r.op.Process.Name; process != "" && process[0] <= '9' && process != r.op.Node {
		if n, err := strconv.Atoi(strings.TrimSpace(process)); err == nil { // a client's number in quotes
			r.op.Process = history.Process{Client: n}
		}
	}
	r.completeTransaction()
	required := uint16(1<<fieldType | 1<<fieldProcess)
	if r.op.Process.IsClient() || actsAsClient(&r.op) {
		required |= 1 << fieldF
	}
	if missing := required &^ r.seen; missing != 0 {
		message := fmt.Sprintf("the entry has no %q", fieldNames[bits.TrailingZeros16(missing)])
		if r.unknown != 0 {
			message += "; it has the unknown " + Quote(r.audit.namesOf(r.unknown))
		}
		return errors.New(message)
	}
	return nil
}

// firstAnonymous is the process of the first transaction that names none.
const firstAnonymous = 1_000_000

// completeTransaction supplies what Elle's files leave out of a transaction: its
// f and, if it stands without an invocation, its process.
func (r *record) completeTransaction() {
	if r.seen&(1<<fieldF) == 0 && r.op.Process.IsClient() && strings.HasPrefix(string(r.op.Value), `[["`) {
		r.op.F, r.seen = "txn", r.seen|1<<fieldF
	}
	if r.seen&(1<<fieldProcess) == 0 && r.op.F == "txn" && r.op.Type != history.Invoke {
		r.op.Process.Client, r.seen = firstAnonymous+r.anonymous, r.seen|1<<fieldProcess
		r.anonymous++
	}
}

func (r *record) value(value []byte) history.Value {
	const blockBytes = 16 << 10
	if string(value) == "null" {
		return history.Null
	}
	if len(value) > blockBytes/8 {
		return history.Value(value)
	}
	if r.values.Len()+len(value) > r.values.Cap() {
		r.values.Reset()
		r.values.Grow(blockBytes)
	}
	r.values.Write(value)
	return history.Value(r.values.String()[r.values.Len()-len(value):])
}

func intern(table *map[string]string, value []byte, convert func(history.Value) string) string {
	const maxEntries = 4096
	converted, ok := (*table)[string(value)]
	if !ok {
		if *table == nil || len(*table) >= maxEntries {
			*table = map[string]string{}
		}
		key := string(value)
		converted = convert(history.Value(key))
		(*table)[key] = converted
	}
	return converted
}

// unquote returns a string's content, nothing for null, and other values as JSON.
func unquote(value history.Value) string {
	if s, ok := value.Text(); ok || value == "null" {
		return s
	}
	return string(value)
}

// foldWord gives one spelling to "read", "READ" and the ":read" of a converted keyword.
func foldWord(value history.Value) string {
	return strings.ToLower(strings.TrimPrefix(strings.TrimSpace(unquote(value)), ":"))
}

func natural(digits []byte) (n int64, ok bool) {
	if len(digits) > 18 {
		n, err := strconv.ParseInt(string(digits), 10, 64)
		return n, err == nil && n >= 0
	}
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		n = n*10 + int64(c-'0')
	}
	return n, true
}

// nanoseconds reads a number, or a date as RFC 3339 writes it, in UTC if it has no zone. It refuses nothing,
// because by default the order of lines and not their time decides what came first.
func nanoseconds(value []byte) (whole time.Duration, fraction float64) {
	if n, ok := natural(value); ok {
		return time.Duration(n), 0
	}
	value = bytes.Trim(value, `"`)
	if n, ok := natural(value); ok && len(value) > 0 {
		return time.Duration(n), 0
	}
	if n, err := strconv.ParseFloat(string(value), 64); err == nil && n >= 0 && n < math.MaxInt64 {
		return time.Duration(n), n - math.Floor(n)
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05"} {
		if date, err := time.Parse(layout, strings.Replace(string(value), " ", "T", 1)); err == nil && date.Unix() >= 0 {
			return date.Sub(time.Unix(0, 0)), 0
		}
	}
	return history.NoTime, 0
}

package wire

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// Dialect is the name of a workload, which decides how its operations are spelled.
// The request for f is {"type": f, "key": ..., "value": ...} and its reply is
// {"type": f+"_ok", "value": ...}, except where Maelstrom names a field otherwise.
type Dialect string

type fields struct{ argument, result string }

var maelstromFields = map[[2]string]fields{
	{"echo", "echo"}:           {"echo", "echo"},
	{"unique-ids", "generate"}: {result: "id"},
	{"broadcast", "topology"}:  {argument: "topology"},
	{"broadcast", "broadcast"}: {argument: "message"},
	{"broadcast", "read"}:      {result: "messages"},
	{"g-set", "add"}:           {argument: "element"},
	{"set", "add"}:             {argument: "element"},
	{"g-counter", "add"}:       {argument: "delta"},
	{"pn-counter", "add"}:      {argument: "delta"},

	{"kafka", "send"}:                   {"msg", "offset"},
	{"kafka", "poll"}:                   {"offsets", "msgs"},
	{"kafka", "commit_offsets"}:         {argument: "offsets"},
	{"kafka", "list_committed_offsets"}: {"keys", "offsets"},

	{"txn-list-append", "txn"}: {"txn", "txn"},
	{"txn-rw-register", "txn"}: {"txn", "txn"},
	{"list-append", "txn"}:     {"txn", "txn"},
	{"rw-register", "txn"}:     {"txn", "txn"},
	{"multi-register", "txn"}:  {"txn", "txn"},
}

func (d Dialect) fields(f string) fields {
	named := maelstromFields[[2]string{string(d), f}]
	return fields{cmp.Or(named.argument, "value"), cmp.Or(named.result, "value")}
}

// Operation is a client's request.
type Operation struct {
	MsgID      int
	F          string
	Key, Value history.Value
}

func appendField(b []byte, name string, value history.Value) []byte {
	return append(append(append(append(b, `,"`...), name...), `":`...), value.String()...)
}

// Request returns the body that asks for op.
func (d Dialect) Request(op Operation) []byte {
	b := append([]byte(`{"type":`), history.Text(op.F)...)
	b = strconv.AppendInt(append(b, `,"msg_id":`...), int64(op.MsgID), 10)
	if op.Key != history.Null {
		b = appendField(b, "key", op.Key)
	}
	if pair, _ := op.Value.List(); op.F == "cas" && len(pair) == 2 {
		b = appendField(appendField(b, "from", pair[0]), "to", pair[1])
	} else if op.Value != history.Null {
		b = appendField(b, d.fields(op.F).argument, op.Value)
	}
	return append(b, '}')
}

// ParseRequest is the inverse of Request.
func (d Dialect) ParseRequest(body []byte) (Operation, error) {
	var keys map[string]history.Value
	if err := json.Unmarshal(body, &keys); err != nil {
		return Operation{}, err
	}
	f, _ := keys["type"].Text()
	id, _ := keys["msg_id"].Int()
	op := Operation{MsgID: int(id), F: f, Key: keys["key"], Value: keys[d.fields(f).argument]}
	if f == "cas" {
		op.Value = history.List(keys["from"], keys["to"])
	}
	return op, nil
}

// Reply returns the body which says that the request succeeded.
func (d Dialect) Reply(msgID int, f string, result history.Value) []byte {
	b := append([]byte(`{"type":`), history.Text(f+"_ok")...)
	b = strconv.AppendInt(append(b, `,"in_reply_to":`...), int64(msgID), 10)
	return append(appendField(b, d.fields(f).result, result), '}')
}

// Answer is what a reply means for the history.
type Answer struct {
	Outcome history.Type
	Value   history.Value
	Error   string
}

// ParseReply reads the reply to an operation f, which returns a result or not.
// A reply of the wrong shape leaves the outcome open.
func (d Dialect) ParseReply(f string, returns bool, body []byte) Answer {
	var keys map[string]history.Value
	err := json.Unmarshal(body, &keys)
	kind, _ := keys["type"].Text()
	result, hasResult := keys[d.fields(f).result]
	switch {
	case err == nil && kind == "error":
		return errorAnswer(f, keys)
	case err != nil || kind != f+"_ok":
		return malformed(fmt.Sprintf("the type %q or \"error\"", f+"_ok"), body)
	case returns && !hasResult:
		return malformed(fmt.Sprintf("the key %q", d.fields(f).result), body)
	}
	return Answer{Outcome: history.OK, Value: result}
}

// Malformed begins the Error of an Answer whose reply had the wrong shape.
const Malformed = "malformed reply: "

func malformed(expected string, body []byte) Answer {
	return Answer{Outcome: history.Info, Error: Malformed + "expected " + expected + ", got " + text.Shorten(string(body), 200)}
}

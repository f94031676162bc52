// Package services holds the stores that Maelstrom's nodes can send requests to.
// No fault touches them, and a seed repeats their choices.
package services

import (
	"encoding/json"
	"fmt"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/internal/wire"
)

// Services are one run's lin-kv, seq-kv, lww-kv and lin-tso.
type Services struct {
	stores    map[string]store
	timestamp int
}

// store applies a request from a sender.
type store interface {
	apply(sender string, r request) outcome
}

type request struct {
	Type   string        `json:"type"`
	MsgID  int           `json:"msg_id"`
	Key    history.Value `json:"key"`
	Value  history.Value `json:"value"`
	From   history.Value `json:"from"`
	To     history.Value `json:"to"`
	Create bool          `json:"create_if_not_exists"`
}

// cell is a key's state. A key may exist and hold null.
type cell struct {
	value  history.Value
	exists bool
}

// outcome is a key's state after a request, and the request's error code, if it has one.
type outcome struct {
	cell
	code int
}

func (r request) applyTo(before cell) outcome {
	switch {
	case r.Type == "write":
		return outcome{cell: cell{r.Value, true}}
	case !before.exists && (r.Type == "read" || !r.Create):
		return outcome{before, wire.CodeKeyDoesNotExist}
	case r.Type == "read":
		return outcome{cell: before}
	case before.exists && before.value != r.From:
		return outcome{before, wire.CodePreconditionFailed}
	}
	return outcome{cell: cell{r.To, true}}
}

// New returns empty services.
func New(seed uint64) *Services {
	key := random.Key(seed).Named("services")
	return &Services{stores: map[string]store{
		"lin-kv": linearizable{},
		"seq-kv": &sequential{rand: key.With(1).Rand(), keys: map[history.Value][]versioned{}, seen: map[string]int{}},
		"lww-kv": &lastWriteWins{rand: key.With(2).Rand(), keys: map[history.Value]*[replicas]versioned{}},
	}}
}

// Answer is a cluster.Services.
func (s *Services) Answer(src, dest string, body []byte) (reply []byte, known bool) {
	store := s.stores[dest]
	if store == nil && dest != "lin-tso" {
		return nil, false
	}
	var r request
	switch err := json.Unmarshal(body, &r); {
	case err != nil:
		return wire.ErrorReply(r.MsgID, wire.CodeMalformedRequest, err.Error()), true
	case store == nil && r.Type == "ts":
		s.timestamp++
		return fmt.Appendf(nil, `{"type":"ts_ok","in_reply_to":%d,"ts":%d}`, r.MsgID, s.timestamp-1), true
	case store == nil || r.Type != "read" && r.Type != "write" && r.Type != "cas":
		return nil, true
	}
	return r.reply(store.apply(src, r)), true
}

func (r request) reply(o outcome) []byte {
	switch {
	case o.code == wire.CodeKeyDoesNotExist:
		return wire.ErrorReply(r.MsgID, o.code, "the key does not exist")
	case o.code != 0:
		return wire.ErrorReply(r.MsgID, o.code, fmt.Sprintf("the value is %s, not %s", o.value, r.From))
	case r.Type == "read":
		return wire.Dialect("").Reply(r.MsgID, r.Type, o.value)
	}
	return fmt.Appendf(nil, `{"type":"%s_ok","in_reply_to":%d}`, r.Type, r.MsgID)
}

package stdio

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
)

// The harness sends init as this client, under this number.
const (
	initClient = "c0"
	initID     = 1
)

// InitPatience is Maelstrom's time to answer init, and more where many nodes start at once.
func InitPatience(nodes int) time.Duration {
	return 10*time.Second + time.Duration(nodes)*200*time.Millisecond
}

// InitLine returns the first line that a node's process reads.
func InitLine(node string, members []string, joining bool) []byte {
	body, _ := json.Marshal(wire.Init{ // it holds only plain values
		Header: wire.Header{Type: "init", MsgID: initID}, NodeID: node, NodeIDs: members, Joining: joining,
	})
	return wire.AppendLine(nil, initClient, node, body)
}

// AnswersInit reports whether a message answers init, and fails if it refuses it.
func (m Message) AnswersInit() (bool, error) {
	if m.Dest != initClient {
		return false, nil
	}
	if id, _ := m.InReplyTo(); id != initID || gjson.GetBytes(m.Body, "type").Str != "init_ok" {
		return true, fmt.Errorf(`it answered init with %s, not with {"type": "init_ok", "in_reply_to": %d}`, quote(m.Body), initID)
	}
	return true, nil
}

// Calls matches replies to the requests that clients sent. The reply may come from any node.
type Calls struct {
	Dialect wire.Dialect
	// open also keeps those that timed out, so that a late reply is not taken for a stray one.
	open map[int]request
}

type request struct {
	client, f string
	returns   bool
}

// Request returns the line that asks for a call.
func (c *Calls) Request(call cluster.Call) []byte {
	if c.open == nil {
		c.open = map[int]request{}
	}
	client := wire.ClientName(call.Client)
	c.open[call.ID] = request{client, call.F, call.Returns}
	return wire.AppendLine(nil, client, call.Node, c.Dialect.Request(wire.Operation{MsgID: call.ID, F: call.F, Key: call.Key, Value: call.Value}))
}

// Reply reads a message to a client. It reports false if that answers no open request.
func (c *Calls) Reply(m Message) (cluster.Event, bool) {
	id, named := m.InReplyTo()
	asked, open := c.open[id]
	if !named || !open || asked.client != m.Dest {
		return cluster.Event{}, false
	}
	delete(c.open, id)
	answer := c.Dialect.ParseReply(asked.f, asked.returns, m.Body)
	return cluster.Event{Kind: cluster.Completed, ID: id, Outcome: answer.Outcome, Value: answer.Value, Text: answer.Error}, true
}

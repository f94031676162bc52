// Package wire is the JSON-lines protocol that a node's process speaks:
// Maelstrom's, with a few additions.
package wire

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers/history"
)

// Destinations that are not nodes, clients or services.
const (
	// Harness takes a Notice.
	Harness = "faultline"
	// Everyone stands for every other node that is running.
	Everyone = "*"
)

// The environment variables of a node's process.
const (
	EnvNode     = "FAULTLINE_NODE"
	EnvDataDir  = "FAULTLINE_DATA_DIR" // survives a restart
	EnvWorkload = "FAULTLINE_WORKLOAD"
	EnvBug      = "FAULTLINE_BUG"
	EnvParams   = "FAULTLINE_PARAMS" // a JSON object of strings
	EnvEpoch    = "FAULTLINE_EPOCH"  // when the run began by this host's clock, in Unix nanoseconds
)

// Environment is what a node's process is told before init.
type Environment struct {
	Node, DataDir, Workload, Bug string
	Params                       map[string]string
	Epoch                        int64
}

// Variables returns it as NAME=VALUE entries.
func (e Environment) Variables() []string {
	params, _ := json.Marshal(e.Params) // it holds only strings
	return []string{
		EnvNode + "=" + e.Node, EnvDataDir + "=" + e.DataDir, EnvWorkload + "=" + e.Workload,
		EnvBug + "=" + e.Bug, EnvParams + "=" + string(params), EnvEpoch + "=" + strconv.FormatInt(e.Epoch, 10),
	}
}

// MaxLineBytes is the longest line that a node may print.
const MaxLineBytes = 64 << 20

// Envelope is one line.
type Envelope struct {
	Src  string          `json:"src"`
	Dest string          `json:"dest"`
	Body json.RawMessage `json:"body"`
}

// Header holds the keys that any body may have.
type Header struct {
	Type      string `json:"type"`
	MsgID     int    `json:"msg_id,omitempty"`
	InReplyTo int    `json:"in_reply_to,omitempty"`
}

// Init is the first message to each process. Its reply has the type "init_ok".
type Init struct {
	Header
	NodeID  string   `json:"node_id"`
	NodeIDs []string `json:"node_ids"`
	// Joining is set for a node that came by churn.
	Joining bool `json:"joining,omitempty"`
}

// The types of Notice.
const (
	EventNotice = "event" // F and Value go into the history
	HaltNotice  = "halt"  // the node stops on purpose, for Reason, and is killed
	StallNotice = "stall" // the node was kept from running for Nanos, just now
)

// Notice is the body of a message to the Harness.
type Notice struct {
	Type   string        `json:"type"`
	F      string        `json:"f,omitempty"`
	Value  history.Value `json:"value,omitempty"`
	Reason string        `json:"reason,omitempty"`
	Nanos  int64         `json:"nanos,omitempty"`
}

// ClientName returns the name under which the client in a place sends. The
// harness sends init as c0.
func ClientName(place int) string { return "c" + strconv.Itoa(place+1) }

// IsClient reports whether a name is a client's: "c" and digits.
func IsClient(name string) bool {
	return len(name) > 1 && name[0] == 'c' && strings.Trim(name[1:], "0123456789") == ""
}

// AppendLine appends an envelope and its newline. The body must be JSON on one line.
func AppendLine(b []byte, src, dest string, body []byte) []byte {
	b = append(append(b, `{"src":`...), history.Text(src)...)
	b = append(append(b, `,"dest":`...), history.Text(dest)...)
	return append(append(append(b, `,"body":`...), body...), "}\n"...)
}

// Caller returns whom a service answers: the client whose request a node has passed on, or else the node.
func Caller(src, node string) string {
	if IsClient(src) {
		return src
	}
	return node
}

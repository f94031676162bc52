package churn

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// SkipInquiry is the register's join as printed: a joiner that has heard a write
// asks nobody, though with several writers it may have missed a later one.
const SkipInquiry = "as-published-skip-inquiry"

// Register is the regular register.
var Register = nodes.System{
	Name: "churn-register",
	New: func(config nodes.Config) nodes.Node {
		r := &register{}
		r.member = newMember(config, r)
		return r
	},
	Messages: []nodes.Message{inquiry{}, write{}, registerReply{}},
}

// version is a value and its place among the writes. The zero version is the initial value.
type version struct {
	Sequence int           `json:"sequence"`
	Writer   string        `json:"writer,omitempty"`
	Value    history.Value `json:"value"`
}

func (v version) newerThan(other version) bool {
	return v.Sequence > other.Sequence || v.Sequence == other.Sequence && v.Writer > other.Writer
}

type write struct{ version }

func (write) Type() string { return "update" }

type registerReply struct{ version }

func (registerReply) Type() string { return "reply" }

type register struct {
	member
	current version
	// issued is the last sequence number that this node gave to a write.
	issued int
}

func (r *register) Receive(from string, message nodes.Message) {
	switch m := message.(type) {
	case inquiry:
		r.inquired(from)
	case write:
		if r.hearsUpdates() {
			r.keepNewer(m.version)
		}
	case registerReply:
		if !r.active {
			r.keepNewer(m.version)
		}
	}
}

func (r *register) Request(call nodes.Call) {
	if !r.admit(call) {
		return
	}
	switch call.F {
	case "read":
		r.env.Reply(call, r.current.Value)
	case "write":
		r.issued = max(r.issued, r.current.Sequence) + 1
		next := version{Sequence: r.issued, Writer: r.env.ID(), Value: call.Value}
		r.publish(call, write{next}, func() { r.keepNewer(next) })
	default:
		r.env.Refuse(call, "the register knows only join, read and write")
	}
}

func (r *register) keepNewer(v version) {
	if v.newerThan(r.current) {
		r.current = v
	}
}

func (r *register) needsInquiry() bool { return r.bug != SkipInquiry || r.current.Sequence == 0 }

// adopt has nothing left to do: replies are merged as they come.
func (r *register) adopt() {}

func (r *register) snapshot() nodes.Message { return registerReply{r.current} }

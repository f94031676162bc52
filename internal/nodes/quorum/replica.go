package quorum

import (
	"cmp"
	"strconv"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// lazySaveDelay is how long the AckBeforeStore bug sits on a write.
const lazySaveDelay = 300 * time.Millisecond

// requestID is unique among a node's requests, over all its lives.
type requestID struct {
	Life   int `json:"life"`
	Number int `json:"number"`
}

// version is a value with the tag that orders it. The request is part of the tag
// because one node may coordinate several writes that saw the same counter.
type version struct {
	Counter int           `json:"counter"`
	Writer  string        `json:"writer"`
	Request requestID     `json:"request"`
	Value   history.Value `json:"value"`
}

func (v *version) compare(other *version) int {
	if v.Counter != other.Counter {
		return v.Counter - other.Counter
	}
	return cmp.Or(cmp.Compare(v.Writer, other.Writer), v.Request.Life-other.Request.Life, v.Request.Number-other.Request.Number)
}

// stored spells the version by hand, as encoding/json would take most of a simulated run's time.
func (v *version) stored() history.Value {
	b := append(make([]byte, 0, 128), `{"counter":`...)
	b = strconv.AppendInt(b, int64(v.Counter), 10)
	b = strconv.AppendInt(append(b, `,"request":{"life":`...), int64(v.Request.Life), 10)
	b = strconv.AppendInt(append(b, `,"number":`...), int64(v.Request.Number), 10)
	b = append(append(b, `},"value":`...), v.Value.String()...)
	b = append(append(b, `,"writer":`...), history.Text(v.Writer)...)
	return history.Value(append(b, '}'))
}

// register is a node's copy of one key.
type register struct {
	storeKey string
	held     *version
}

func (n *node) register(key history.Value) *register {
	r := n.registers[key]
	if r == nil {
		r = &register{storeKey: "key " + key.String(), held: &version{}}
		if stored := n.env.Load(r.storeKey); stored != history.Null {
			if err := stored.Decode(r.held); err != nil {
				panic(err)
			}
		}
		n.registers[key] = r
	}
	return r
}

// keep reports whether the replica now holds the offered version, or a newer one.
func (n *node) keep(key history.Value, offered *version) bool {
	r := n.register(key)
	switch {
	case offered.compare(r.held) <= 0:
		return true
	case n.bug == AckBeforeStore:
		n.env.After(lazySaveDelay, func() { n.env.Save(r.storeKey, offered.stored()) })
	case n.disk.Write(r.storeKey, offered.stored()) != nil:
		return false
	default:
		n.writes++
	}
	r.held = offered
	return true
}

// replyOnceDurable holds a reply back until all that the replica holds is durable. That
// goes for answers too, since a read trusts a version that a majority has answered with.
// If the sync fails there is no reply, and the coordinator asks again.
func (n *node) replyOnceDurable(to string, reply nodes.Message) {
	if n.synced == n.writes || n.bug == NoSync {
		n.env.Send(to, reply)
		return
	}
	covered := n.writes
	n.disk.Sync(func(err error) {
		if err == nil {
			n.synced = covered
			n.env.Send(to, reply)
		}
	})
}

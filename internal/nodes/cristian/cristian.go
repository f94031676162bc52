// Package cristian is Cristian's periodic-broadcast group membership protocol,
// as Gurevich and Mani specify it.
//
// Nodes broadcast "present" at agreed clock times. Those who were present at one
// time are the members, and a new group forms whenever they differ from the last.
// A node that starts broadcasts "new_gp", which names the next such time.
package cristian

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The bugs that the system can be asked to make.
const (
	NoSelfRemoval   = "no-self-removal"
	NoStartupFilter = "no-startup-filter"
	KeepsHeartbeat  = "keeps-heartbeat"
	SlowHeartbeat   = "slow-heartbeat"
	NoRelay         = "as-published-no-relay"
	NoRepeat        = "as-published-no-repeat"
	ReversedApt     = "as-published-reversed-apt"
)

// System is the membership protocol.
var System = nodes.System{Name: "cristian", New: newNode, Messages: []nodes.Message{newGroup{}, present{}}}

// newGroup asks every node to be present at Stamp.
type newGroup struct {
	Stamp time.Duration `json:"stamp"`
}

func (newGroup) Type() string { return "new_gp" }

// present says that Node belongs to the group that may form at Stamp.
type present struct {
	Stamp time.Duration `json:"stamp"`
	Node  string        `json:"node"`
}

func (present) Type() string { return "present" }

// round is all that the inbox holds for one timestamp.
type round struct {
	stamp time.Duration
	// announced says that a new_gp came, and answered that it was handled.
	announced, answered bool
	present             []string // sorted
}

type node struct {
	env nodes.Env
	bug string
	// The paper's d_h, d_n and d_u, and the bound on the clocks' skew.
	period, notice, uncertainty, skew time.Duration

	// floor is the earliest timestamp that still counts: the start-up time at first,
	// and then just past the last round that was closed.
	floor     time.Duration
	inbox     []*round // by timestamp
	heartbeat time.Duration
	members   []string
	// alarm is the earliest clock time for which a timer is set.
	alarm time.Duration
}

// Skew returns the bound on the difference between clocks that the parameters give.
func Skew(p params.Values) time.Duration { return cmp.Or(p.Duration("epsilon"), p.Duration("d_c")/5) }

func newNode(config nodes.Config) nodes.Node {
	p := params.Values(config.Params)
	n := &node{
		bug: config.Bug, heartbeat: never, alarm: never,
		period: p.Duration("d_h"), notice: p.Duration("d_n"), uncertainty: p.Duration("d_u"), skew: Skew(p),
	}
	if n.bug == SlowHeartbeat {
		n.period += n.period / 2
	}
	return n
}

func (n *node) Start(env nodes.Env) {
	n.env = env
	stamp := env.Now() + n.notice
	n.floor = stamp
	if n.bug == NoStartupFilter {
		n.floor = -never
	}
	n.hearNewGroup(newGroup{stamp}, true)
	n.setAlarm()
}

func (n *node) Request(call nodes.Call) {
	n.env.Refuse(call, "the membership protocol takes no operations")
}

func (n *node) Receive(_ string, message nodes.Message) {
	// A node that was kept from running must not pass on stale messages before it notices.
	if n.env.Now() > n.nextTask().deadline && !n.runDueTasks() {
		return
	}
	switch m := message.(type) {
	case newGroup:
		n.hearNewGroup(m, n.bug != NoRelay)
	case present:
		n.hearPresent(m, n.bug != NoRelay)
	}
	n.setAlarm()
}

// hearNewGroup files a new_gp, and passes it on the first time. Relaying makes a
// broadcast all-or-nothing although its sender may crash between two sends.
func (n *node) hearNewGroup(m newGroup, pass bool) {
	r := n.round(m.Stamp)
	if r == nil || r.announced {
		return
	}
	r.announced = true
	if !pass || n.env.Now() > m.Stamp {
		return
	}
	n.env.Broadcast(m)
	// A node with a slow clock can start up to one skew from now, and still be
	// expected at this timestamp. Nothing holds messages for it until then.
	if n.bug != NoRepeat {
		n.env.After(n.skew, func() { n.env.Broadcast(m) })
	}
}

func (n *node) hearPresent(m present, pass bool) {
	r := n.round(m.Stamp)
	if r == nil {
		return
	}
	if at, known := slices.BinarySearch(r.present, m.Node); !known {
		r.present = slices.Insert(r.present, at, m.Node)
		if pass {
			n.env.Broadcast(m)
		}
	}
}

// round returns the inbox's entry for a timestamp, or nil if that no longer counts.
func (n *node) round(stamp time.Duration) *round {
	if stamp < n.floor {
		return nil
	}
	at, found := slices.BinarySearchFunc(n.inbox, stamp, func(r *round, t time.Duration) int { return cmp.Compare(r.stamp, t) })
	if !found {
		n.inbox = slices.Insert(n.inbox, at, &round{stamp: stamp})
	}
	return n.inbox[at]
}

func (n *node) answerNewGroup(r *round) {
	r.answered = true
	n.hearPresent(present{r.stamp, n.env.ID()}, true)
	if n.bug != KeepsHeartbeat || n.heartbeat == never {
		n.heartbeat = r.stamp + n.period
	}
}

func (n *node) beat() {
	n.hearPresent(present{n.heartbeat, n.env.ID()}, true)
	n.heartbeat += n.period
}

// closeRound forms a new group if those present differ from the members.
func (n *node) closeRound(r *round) {
	n.inbox = slices.DeleteFunc(n.inbox, func(other *round) bool { return other.stamp <= r.stamp })
	n.floor = r.stamp + 1
	if slices.Equal(r.present, n.members) {
		return
	}
	n.members = r.present
	names := make([]history.Value, len(n.members))
	for i, name := range n.members {
		names[i] = history.Text(name)
	}
	n.env.Event("view", `{"group":`+history.Int(int64(r.stamp))+`,"members":`+history.List(names...)+`}`)
}

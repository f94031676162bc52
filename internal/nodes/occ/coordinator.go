// Package occ is a sharded store of lists with strictly serializable transactions, by
// optimistic concurrency control and two-phase commit.
//
// Each key lives at one node. The node that a client calls coordinates: it fetches the lists, runs the
// transaction on its copies, and asks each shard to prepare. A shard votes yes if its lists are unchanged
// and unlocked, and locks them. With every vote in, all the locks are held at once; that is the instant
// at which the transaction takes effect.
package occ

import (
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs.
const (
	NoWriteCheck    = "no-write-check"
	NoReadLocks     = "no-read-locks"
	CommitOnTimeout = "commit-on-timeout"
)

const (
	resendEvery = 100 * time.Millisecond
	// maxResends gives up before a client's default timeout, so that it learns of a failure.
	maxResends = 5
)

// System describes the nodes.
var System = nodes.System{
	Name:     "occ",
	Messages: []nodes.Message{fetch{}, fetched{}, prepare{}, vote{}, decision{}, inquiry{}},
	New: func(config nodes.Config) nodes.Node {
		return &node{bug: config.Bug, open: map[string]*transaction{}}
	},
}

// entry is what a transaction does with one key. It wrote the key if New differs from Old.
type entry struct {
	Key history.Value `json:"key"`
	Old history.Value `json:"old"`
	New history.Value `json:"new"`
}

func (e entry) writes() bool { return e.New != e.Old }

type (
	fetch struct {
		ID      string  `json:"id"`
		Entries []entry `json:"entries"`
	}
	fetched fetch
	prepare struct {
		ID      string  `json:"id"`
		Entries []entry `json:"entries"`
		// ReadOnly says that the transaction writes at no shard, and so needs no locks.
		ReadOnly bool `json:"read_only"`
	}
	vote struct {
		ID  string `json:"id"`
		Yes bool   `json:"yes"`
	}
	decision struct {
		ID     string `json:"id"`
		Commit bool   `json:"commit"`
	}
	inquiry struct {
		ID string `json:"id"`
	}
)

func (fetch) Type() string    { return "fetch" }
func (fetched) Type() string  { return "fetched" }
func (prepare) Type() string  { return "prepare" }
func (vote) Type() string     { return "vote" }
func (decision) Type() string { return "decision" }
func (inquiry) Type() string  { return "inquiry" }

type node struct {
	env nodes.Env
	bug string
	// life and count make a transaction's id unique over all of the node's lives.
	life, count int64
	open        map[string]*transaction
	prepared    []intent
}

type transaction struct {
	id    string
	call  nodes.Call
	steps [][]history.Value
	// parts holds its entries, by shard.
	parts               []*part
	preparing, readOnly bool
	resends             int
}

type part struct {
	shard    string
	entries  []entry
	answered bool
}

func (n *node) Start(env nodes.Env) {
	n.env = env
	if !env.Founder() {
		env.Halt("the shards are fixed, so a newcomer has no part in them")
		return
	}
	n.life, _ = env.Load("life").Int()
	env.Save("life", history.Int(n.life+1))
	n.recoverIntents()
}

func (n *node) shardOf(key history.Value) string {
	members := n.env.Members()
	return members[crc32.ChecksumIEEE([]byte(key))%uint32(len(members))]
}

func (n *node) Request(call nodes.Call) {
	n.count++
	t := &transaction{id: fmt.Sprintf("%s.%d.%d", n.env.ID(), n.life, n.count), call: call, readOnly: true}
	steps, _ := call.Value.List()
	for _, text := range steps {
		step, _ := text.List()
		if len(step) != 3 || step[0] != `"r"` && step[0] != `"append"` {
			n.env.Refuse(call, "a step must read a list or append to one")
			return
		}
		t.steps, t.readOnly = append(t.steps, step), t.readOnly && step[0] == `"r"`
		shard := n.shardOf(step[1])
		if t.partAt(shard) == nil {
			t.parts = append(t.parts, &part{shard: shard})
		}
		if p := t.partAt(shard); p.entryOf(step[1]) == nil {
			p.entries = append(p.entries, entry{Key: step[1]})
		}
	}
	n.open[t.id] = t
	n.ask(t)
	n.resendLater(t)
}

func (t *transaction) partAt(shard string) *part {
	if i := slices.IndexFunc(t.parts, func(p *part) bool { return p.shard == shard }); i >= 0 {
		return t.parts[i]
	}
	return nil
}

func (p *part) entryOf(key history.Value) *entry {
	if i := slices.IndexFunc(p.entries, func(e entry) bool { return e.Key == key }); i >= 0 {
		return &p.entries[i]
	}
	return nil
}

// ask sends the current phase's message to the shards that have not answered it.
func (n *node) ask(t *transaction) {
	for _, p := range t.parts {
		switch {
		case p.answered:
		case t.preparing:
			n.env.Send(p.shard, prepare{t.id, p.entries, t.readOnly})
		default:
			n.env.Send(p.shard, fetch{t.id, p.entries})
		}
	}
}

func (n *node) resendLater(t *transaction) {
	n.env.After(resendEvery, func() {
		switch t.resends++; {
		case n.open[t.id] == nil:
		case t.resends > maxResends:
			n.abort(t, "a shard did not answer")
		default:
			n.ask(t)
			n.resendLater(t)
		}
	})
}

func (n *node) Receive(from string, message nodes.Message) {
	switch m := message.(type) {
	case fetch:
		n.env.Send(from, fetched{m.ID, n.lookUp(m.Entries)})
	case prepare:
		n.env.Send(from, vote{m.ID, n.prepare(from, m)})
	case decision:
		n.resolve(m.ID, m.Commit)
	case inquiry:
		// A transaction that is neither open nor on record as committed has aborted, perhaps by a crash.
		if n.open[m.ID] == nil {
			n.env.Send(from, decision{m.ID, n.env.Load("committed "+m.ID) != history.Null})
		}
	case fetched:
		if t := n.open[m.ID]; t != nil && !t.preparing {
			t.partAt(from).entries = slices.Clone(m.Entries)
			if t.hears(from) {
				n.run(t)
			}
		}
	case vote:
		if t := n.open[m.ID]; t != nil && !m.Yes {
			n.abort(t, "it conflicts with another transaction")
		} else if t != nil && t.hears(from) {
			n.commit(t)
		}
	}
}

// hears notes a shard's answer, and reports whether all have answered.
func (t *transaction) hears(shard string) bool {
	t.partAt(shard).answered = true
	return !slices.ContainsFunc(t.parts, func(p *part) bool { return !p.answered })
}

// run performs the steps on the fetched lists, and starts the first phase of the commit.
func (n *node) run(t *transaction) {
	for _, step := range t.steps {
		if e := t.partAt(n.shardOf(step[1])).entryOf(step[1]); step[0] == `"r"` {
			step[2] = e.New
		} else {
			elements, _ := e.New.List()
			e.New = history.List(append(elements, step[2])...)
		}
	}
	for _, p := range t.parts {
		p.answered = false
	}
	t.preparing = true
	n.ask(t)
}

func (n *node) commit(t *transaction) {
	if !t.readOnly {
		n.env.Save("committed "+t.id, history.Of(true))
	}
	n.decide(t, true)
	steps := make([]history.Value, len(t.steps))
	for i, step := range t.steps {
		steps[i] = history.List(step...)
	}
	n.env.Reply(t.call, history.List(steps...))
}

func (n *node) abort(t *transaction, why string) {
	n.decide(t, false)
	n.env.Refuse(t.call, why)
}

// decide tells the shards once. One that misses it will ask.
func (n *node) decide(t *transaction, commit bool) {
	delete(n.open, t.id)
	for _, p := range t.parts {
		if t.preparing && !t.readOnly {
			n.env.Send(p.shard, decision{t.id, commit})
		}
	}
}

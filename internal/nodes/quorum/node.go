// Package quorum is the multi-writer register of Attiya, Bar-Noy and Dolev (ABD),
// with durable replicas. Any node coordinates an operation: it asks a majority for
// the newest version, and then stores a version at a majority.
package quorum

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs.
const (
	ReadOne          = "read-one"
	NoWriteBack      = "no-write-back"
	AckBeforeStore   = "ack-before-store"
	CountsDuplicates = "counts-duplicates"
	NoSync           = "no-sync"
)

const (
	resendEvery = 100 * time.Millisecond
	// maxResends gives up before a client's default timeout, so that it learns of a failure.
	maxResends = 5
)

// System describes the nodes.
var System = nodes.System{
	Name:     "quorum",
	Messages: []nodes.Message{query{}, answer{}, store{}, stored{}},
	New: func(config nodes.Config) nodes.Node {
		return &node{bug: config.Bug, registers: map[history.Value]*register{}, open: map[requestID]*operation{}}
	},
}

type (
	query struct {
		ID  requestID     `json:"id"`
		Key history.Value `json:"key"`
	}
	answer struct {
		ID      requestID `json:"id"`
		Version *version  `json:"version"`
	}
	store struct {
		ID      requestID     `json:"id"`
		Key     history.Value `json:"key"`
		Version *version      `json:"version"`
	}
	stored struct {
		ID requestID `json:"id"`
	}
)

func (query) Type() string  { return "query" }
func (answer) Type() string { return "answer" }
func (store) Type() string  { return "store" }
func (stored) Type() string { return "stored" }

type node struct {
	env       nodes.Env
	disk      nodes.Disk
	bug       string
	registers map[history.Value]*register
	lastID    requestID
	open      map[requestID]*operation
	// writes counts those to the store, and the first synced of them are durable.
	writes, synced int
}

type operation struct {
	id      requestID
	call    nodes.Call
	storing bool
	newest  *version
	// split says that the answers differed, so that a majority may lack the newest.
	split   bool
	heard   []string
	resends int
}

func (n *node) Start(env nodes.Env) {
	n.env, n.disk = env, nodes.DiskOf(env)
	if !env.Founder() {
		env.Halt("a quorum's members are fixed, so a newcomer has no part in it")
	}
	// An answer to a request of an earlier life must not count for one of this life.
	life, _ := env.Load("life").Int()
	n.lastID.Life = int(life) + 1
	env.Save("life", history.Int(life+1))
	if life > 0 {
		n.writes++ // the last life may have crashed between a write and its sync
	}
}

func (n *node) Request(call nodes.Call) {
	switch {
	case call.F != "read" && call.F != "write":
		n.env.Refuse(call, "a quorum register only reads and writes; "+call.F+" would need consensus")
	case call.F == "read" && n.bug == ReadOne:
		n.env.Reply(call, n.register(call.Key).held.Value)
	default:
		n.lastID.Number++
		op := &operation{id: n.lastID, call: call, heard: make([]string, 0, len(n.env.Members()))}
		n.open[op.id] = op
		n.ask(op)
		n.resendLater(op)
	}
}

// ask sends the current phase's message to the members that have not answered it.
func (n *node) ask(op *operation) {
	var message nodes.Message
	if op.storing {
		message = store{op.id, op.call.Key, op.newest}
	} else {
		message = query{op.id, op.call.Key}
	}
	for _, member := range n.env.Members() {
		if !slices.Contains(op.heard, member) || n.bug == CountsDuplicates {
			n.env.Send(member, message)
		}
	}
}

func (n *node) resendLater(op *operation) {
	n.env.After(resendEvery, func() {
		switch op.resends++; {
		case n.open[op.id] == nil:
		case op.resends <= maxResends:
			n.ask(op)
			n.resendLater(op)
		default:
			delete(n.open, op.id)
			// A write that has been offered to a replica may yet be read, so it gets no answer.
			if op.call.F == "read" || !op.storing {
				n.env.Refuse(op.call, "no majority answered")
			}
		}
	})
}

func (n *node) Receive(from string, message nodes.Message) {
	switch m := message.(type) {
	case query:
		held := n.register(m.Key).held
		n.replyOnceDurable(from, answer{m.ID, held})
	case store:
		if n.keep(m.Key, m.Version) {
			n.replyOnceDurable(from, stored{m.ID})
		}
	case answer:
		if op := n.open[m.ID]; op != nil && !op.storing {
			n.answered(op, from, m.Version)
		}
	case stored:
		if op := n.open[m.ID]; op != nil && op.storing && n.reachesMajority(op, from) {
			n.finish(op)
		}
	}
}

func (n *node) reachesMajority(op *operation, from string) bool {
	if !slices.Contains(op.heard, from) || n.bug == CountsDuplicates {
		op.heard = append(op.heard, from)
	}
	return len(op.heard) > len(n.env.Members())/2
}

func (n *node) answered(op *operation, from string, offered *version) {
	if op.newest == nil {
		op.newest = offered
	} else if order := offered.compare(op.newest); order != 0 {
		if op.split = true; order > 0 {
			op.newest = offered
		}
	}
	if !n.reachesMajority(op, from) {
		return
	}
	if op.call.F == "write" {
		op.newest = &version{Counter: op.newest.Counter + 1, Writer: n.env.ID(), Request: op.id, Value: op.call.Value}
	} else if !op.split || n.bug == NoWriteBack {
		n.finish(op)
		return
	}
	op.storing, op.heard = true, op.heard[:0]
	n.ask(op)
}

func (n *node) finish(op *operation) {
	delete(n.open, op.id)
	n.env.Reply(op.call, op.newest.Value)
}

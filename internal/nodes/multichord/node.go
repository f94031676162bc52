// Package multichord is the namespace protocol of Lynch and Stoica, "MultiChord:
// A Resilient Namespace Management Protocol" (MIT-LCS-TR-936, 2004).
package multichord

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs, and the readings of the paper that fail.
const (
	RenewsHearsay        = "renews-hearsay"
	InclusivePredecessor = "inclusive-predecessor"
	EarlyAck             = "early-ack"
	TruncateMax          = "as-published-truncate"
	InfiniteRefresh      = "as-published-refresh"
	ReusedRequestIDs     = "as-published-request-ids"
	DeafJoiner           = "as-published-deaf-joiner"
	LostLocalLookup      = "as-published-local-lookup"
)

// System is MultiChord.
var System = nodes.System{
	Name:     "multichord",
	New:      newNode,
	Messages: []nodes.Message{lookup{}, lookupResponse{}, lookupCompletion{}, ping{}, block{}},
}

// Params are the system's own. The rest belong to the lookup workload.
var Params = []params.Spec{
	{Name: "stabilize", Kind: params.Duration, Default: "1m0s", Doc: "the time between heavy stabilizations; 0 for none"},
	{Name: "report-stages", Kind: params.Bool, Default: "false", Doc: "record how many stages each lookup took, as a stages event"},
}

type status int

const (
	idle status = iota
	joining
	active
)

type settings struct {
	bug                                 string
	bits, b, c                          int
	gossip, joinWait, expiry, stabilize time.Duration
	reportStages                        bool
}

type node struct {
	env nodes.Env
	settings
	status status
	me     peer
	table  table
	// now is the clock's reading when the running handler began.
	now time.Duration

	joinCall nodes.Call
	// found holds the join's targets whose lookups have completed.
	found []uint64

	requests    []request
	lastRequest int
	// answered says that some client has had its answer.
	answered bool
}

func newNode(config nodes.Config) nodes.Node {
	p := params.Values(config.Params)
	return &node{settings: settings{
		bug: config.Bug, bits: p.Int("bits"), b: p.Int("b"), c: p.Int("c"),
		gossip: p.Duration("gossip"), joinWait: p.Duration("join-wait"), expiry: p.Duration("expiry"),
		stabilize: p.Duration("stabilize"), reportStages: p.Bool("report-stages"),
	}}
}

func (n *node) Start(env nodes.Env) { n.env = env }

// wake begins every handler. Nothing reads the table between handlers, so
// collecting here is the same as collecting each finger at its expiry.
func (n *node) wake() {
	n.now = n.env.Now()
	n.table.collect(n.now)
}

// every runs task now and then once each period.
func (n *node) every(period time.Duration, task func()) {
	var tick func()
	tick = func() {
		n.wake()
		task()
		n.env.After(period, tick)
	}
	tick()
}

func (n *node) Request(call nodes.Call) {
	switch {
	case call.F == "join" && n.status == idle:
		n.join(call)
	case call.F == "join":
		n.env.Refuse(call, "this node has already asked to join")
	case call.F == "lookup" && n.status == active:
		n.wake()
		n.clientLookup(call)
	case call.F == "lookup":
		n.env.Refuse(call, "this node has not joined")
	default:
		n.env.Refuse(call, fmt.Sprintf("multichord has no operation %q", call.F))
	}
}

func (n *node) Receive(from string, message nodes.Message) {
	if n.status == idle {
		return
	}
	n.wake()
	switch m := message.(type) {
	case block:
		if n.status == active || n.bug != DeafJoiner {
			n.learn(m.Block)
		}
	case ping:
		if n.status == active {
			n.env.Send(from, block{n.truncate(n.table.ownBlock(n.b, n.horizon()))})
		}
	case lookup:
		if n.status == active {
			n.serve(from, m)
		}
	case lookupResponse:
		n.learn(m.Predecessors)
		n.advance(m.Request, m.Stage)
	case lookupCompletion:
		n.learn(m.Block)
		n.complete(m.Request)
	}
}

func (n *node) learn(f fingers) {
	if n.bug == RenewsHearsay {
		f.Expires = slices.Repeat([]time.Duration{n.horizon()}, len(f.Expires))
	}
	n.table.merge(f, n.now)
}

// horizon is the latest expiry that the node may tell others.
func (n *node) horizon() time.Duration {
	if n.bug == TruncateMax {
		return forever
	}
	return n.now + n.expiry
}

// truncate applies the printed definition, if asked to. The right one is horizon.
func (n *node) truncate(f fingers) fingers {
	if n.bug == TruncateMax {
		for i, at := range f.Expires {
			f.Expires[i] = max(at, n.now+n.expiry)
		}
	}
	return f
}

// chords returns the node's power-of-two successors.
func (n *node) chords() []uint64 {
	targets := make([]uint64, n.bits)
	for k := range targets {
		targets[k] = (n.me.ID + 1<<k) & (1<<n.bits - 1)
	}
	return targets
}

func (n *node) onRing(id int64) bool { return id >= 0 && id>>n.bits == 0 }

func (n *node) join(call nodes.Call) {
	args := struct {
		ID    int64    `json:"id"`
		Hints []string `json:"hints"`
	}{ID: -1}
	if err := call.Value.Decode(&args); err != nil || !n.onRing(args.ID) {
		n.env.Refuse(call, fmt.Sprintf(`a join takes {"id": n, "hints": [names]} with n below 2^%d`, n.bits))
		return
	}
	n.status, n.joinCall, n.me = joining, call, peer{uint64(args.ID), n.env.ID()}
	n.table = newTable(n.me)
	n.every(n.gossip, n.pingChords)
	if len(args.Hints) > 0 {
		for _, target := range append(n.chords(), n.me.ID) {
			query := n.open(request{purpose: forJoin, target: target})
			for _, hint := range args.Hints {
				n.env.Send(hint, query)
			}
		}
	}
	if len(args.Hints) == 0 || n.bug == EarlyAck {
		n.activate()
	}
}

func (n *node) activate() {
	if n.status == active {
		return
	}
	n.status, n.found = active, nil
	n.env.Reply(n.joinCall, history.Null)
	n.every(n.gossip, n.refreshNeighbours)
	if n.stabilize > 0 {
		n.env.After(n.stabilize, func() { n.every(n.stabilize, n.stabilizeChords) })
	}
}

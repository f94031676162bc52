package multichord

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

type purpose int

const (
	forJoin purpose = iota
	forClient
	forStabilization
)

// request is a lookup that this node began and that has not completed.
type request struct {
	id, stage int
	target    uint64
	purpose   purpose
	began     time.Duration
	call      nodes.Call
}

// open records a request and returns the query of its first stage.
func (n *node) open(r request) lookup {
	if n.bug != ReusedRequestIDs {
		n.lastRequest++
	}
	r.id, r.stage, r.began = n.lastRequest, 1, n.now
	n.requests = append(n.requests, r)
	return lookup{r.id, r.stage, r.target}
}

// ask sends a query to the c best known predecessors of its target.
func (n *node) ask(query lookup) {
	var message nodes.Message = query
	best := n.table.predecessors(query.Target, n.c)
	for k := range best.length {
		n.env.Send(n.table.names[n.table.place(best, k)], message)
	}
}

func (n *node) clientLookup(call nodes.Call) {
	x, ok := call.Value.Int()
	if !ok || !n.onRing(x) {
		n.env.Refuse(call, fmt.Sprintf("a lookup takes an integer from 0 to 2^%d - 1", n.bits))
		return
	}
	r := request{purpose: forClient, target: uint64(x), call: call}
	// A node that is alone has nobody to ask about its own id.
	if best := n.table.predecessors(r.target, n.c); best.length > 0 && !n.table.holdsSelf(best) {
		n.ask(n.open(r))
	} else if n.bug != LostLocalLookup {
		n.answer(r)
	}
}

func (n *node) serve(from string, query lookup) {
	best := n.table.predecessors(query.Target, n.c)
	// A node that is alone has no predecessor to name, and its word is final.
	if best.length == 0 || n.table.holdsSelf(best) {
		n.env.Send(from, lookupCompletion{query.Request, n.truncate(n.table.ownBlock(n.b, n.horizon()))})
		return
	}
	closer := fingers{n.table.peers(best), n.table.expiries(best, n.horizon())}
	n.env.Send(from, lookupResponse{query.Request, query.Stage, n.truncate(closer)})
}

// advance begins the next stage at the first response to the current one.
func (n *node) advance(id, stage int) {
	if i := slices.IndexFunc(n.requests, func(r request) bool { return r.id == id && r.stage == stage }); i >= 0 {
		r := &n.requests[i]
		r.stage++
		n.ask(lookup{r.id, r.stage, r.target})
	}
}

func (n *node) complete(id int) {
	n.requests = slices.DeleteFunc(n.requests, func(r request) bool {
		if r.id != id {
			return false
		}
		switch {
		case r.purpose == forClient:
			n.answer(r)
		case r.purpose == forJoin && n.status == joining:
			if n.found = append(n.found, r.target); len(n.found) == n.bits+1 {
				n.env.After(n.joinWait, n.activate)
			}
		}
		return true
	})
}

// answer gives a client the c best known predecessors, nearest first.
func (n *node) answer(r request) {
	if n.bug == ReusedRequestIDs && n.answered {
		return // the one id is already in the paper's client.acked
	}
	n.answered = true
	if n.bug == InclusivePredecessor {
		r.target++
	}
	best := n.table.predecessors(r.target, n.c)
	ids := make([]history.Value, best.length)
	for k := range ids {
		ids[len(ids)-1-k] = history.Int(int64(n.table.ids[n.table.place(best, k)]))
	}
	if n.reportStages {
		n.env.Event("stages", history.Int(int64(r.stage)))
	}
	n.env.Reply(r.call, history.List(ids...))
}

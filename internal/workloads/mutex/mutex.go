// Package mutex acquires and releases locks. An acquire carries a unique token and fails
// if the lock is held; a release frees the lock only if it is held with that token.
package mutex

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the mutex workload.
var Definition = workload.Definition{
	Name: "mutex", Model: "mutex", Doc: "tries to acquire locks, and releases those that it got",
	Params: []params.Spec{{Name: "keys", Kind: params.Int, Default: "3", Min: 1, Max: 10_000, Doc: "how many locks there are"}},
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return &locks{keys: setup.Params.Int("keys"), clients: setup.Clients, turns: map[history.Value]workloads.Turn{}}, nil
	},
}

// A claim is left to its own client for so many turns for each client. After that
// anybody releases it, so that a client whose node is down does not stop the test.
const turnsToWait = 3

type locks struct {
	keys, clients int
	// turns holds the turn of each acquire in flight, by its token.
	turns  map[history.Value]workloads.Turn
	claims []*claim
}

// claim is a token with which a lock may be held.
type claim struct {
	key, token history.Value
	turn       workloads.Turn
	// acknowledged says that the acquire succeeded, and releasing that a release is in flight.
	acknowledged, releasing bool
	// refusals counts the releases that failed. A failure may mean that the node was unavailable,
	// or that an acquire which timed out has yet to take effect, so the claim stays.
	refusals int
}

func (l *locks) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	var due []*claim
	for _, c := range l.claims {
		if c.releasing || c.turn.Client != turn.Client && turn.Number-c.turn.Number < turnsToWait*l.clients {
			continue
		}
		if c.acknowledged && c.refusals == 0 && c.turn.Client == turn.Client {
			return c.release(), true
		}
		due = append(due, c)
	}
	if len(due) > 0 && rng.IntN(2) == 0 {
		// The least refused is the likeliest to hold its lock.
		return slices.MinFunc(due, func(a, b *claim) int { return a.refusals - b.refusals }).release(), true
	}
	token := history.Int(int64(turn.Number))
	l.turns[token] = turn
	return workloads.Op{F: "acquire", Key: history.Int(int64(rng.IntN(l.keys))), Value: token}, true
}

func (c *claim) release() workloads.Op { return workloads.Op{F: "release", Key: c.key, Value: c.token} }

func (l *locks) Observe(_ workloads.Cluster, line history.Op) {
	switch {
	case line.F == "acquire" && line.Type != history.Invoke:
		if line.Type == history.OK {
			// The lock was free, so an earlier holder's release took effect although it timed out.
			l.claims = slices.DeleteFunc(l.claims, func(c *claim) bool { return c.key == line.Key && c.acknowledged && c.refusals > 0 })
		}
		if line.Type != history.Fail {
			l.claims = append(l.claims, &claim{key: line.Key, token: line.Value, turn: l.turns[line.Value], acknowledged: line.Type == history.OK})
		}
		delete(l.turns, line.Value)
	case line.F == "release":
		at := slices.IndexFunc(l.claims, func(c *claim) bool { return c.token == line.Value })
		if at < 0 {
			return
		}
		l.claims[at].releasing = line.Type == history.Invoke
		switch line.Type {
		case history.OK:
			l.claims = slices.Delete(l.claims, at, at+1)
		case history.Fail:
			l.claims[at].refusals++
		}
	}
}

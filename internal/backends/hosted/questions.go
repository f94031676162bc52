package hosted

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// This file holds the questions that the run loop puts to all running nodes at once.

const (
	// votePatience is how long a node gets to say who leads.
	votePatience = 2 * time.Second
	// readyPatience is how long a node gets to show that it is ready.
	readyPatience = 5 * time.Second
)

// askRunning asks the driver of each node that is up and not paused, if that driver is a D.
// With some names given, it asks only those nodes.
func askRunning[D, Answer any](c *Cluster, names []string, patience time.Duration, ask func(context.Context, *Node, D) Answer) []Answer {
	ctx, cancel := context.WithTimeoutCause(c.ctx, patience, fmt.Errorf("it took over %v", patience))
	defer cancel()
	running := c.nodesWhere(func(n *Node) bool {
		return n.isUp() && !n.paused && (len(names) == 0 || slices.Contains(names, n.Name))
	})
	answers := make([]Answer, len(running))
	var asking sync.WaitGroup
	for i, n := range running {
		if driver, ok := n.driver.(D); ok {
			asking.Go(func() { answers[i] = ask(ctx, n, driver) })
		}
	}
	asking.Wait()
	return answers
}

// findUnready says why some running node is not ready, or returns "".
func (c *Cluster) findUnready(names []string) string {
	reasons := askRunning(c, names, readyPatience, func(ctx context.Context, n *Node, prober Prober) string {
		if err := prober.Probe(ctx); err != nil {
			return n.blame(err).Error()
		}
		return ""
	})
	return cmp.Or(reasons...)
}

// findLeader returns the leader, or else any reason that a node gave for not knowing it.
func (c *Cluster) findLeader() (leader, whyNone string) {
	votes := askRunning(c, nil, votePatience, func(ctx context.Context, _ *Node, voter Voter) Vote { return voter.Vote(ctx) })
	if leader = winner(votes); leader != "" {
		return leader, ""
	}
	if i := slices.IndexFunc(votes, func(vote Vote) bool { return vote.Problem != "" }); i >= 0 {
		return "", votes[i].Problem
	}
	return "", ""
}

func winner(votes []Vote) string {
	var best Vote
	counts := map[Vote]int{}
	for _, vote := range votes {
		if vote.Leader == "" {
			continue
		}
		counts[vote]++
		if cmp.Or(cmp.Compare(vote.Term, best.Term), cmp.Compare(counts[vote], counts[best])) > 0 {
			best = vote
		}
	}
	return best.Leader
}

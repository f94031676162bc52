package hosted

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// votePatience is how long a node gets to say who leads.
const votePatience = 2 * time.Second

// Apply implements cluster.Cluster.
func (c *Cluster) Apply(change cluster.Change) {
	var results []<-chan error
	var traffic map[nemesis.Pair]int
	if change.Action == cluster.SetNetwork {
		results = append(results, c.rewiring.add(&c.work, func() error {
			c.mu.Lock()
			c.network = change.Network
			c.mu.Unlock()
			err := c.rewire()
			traffic = c.meter.takeTraffic()
			return err
		}))
	}
	for _, name := range change.Nodes {
		n := c.find(name)
		if change.Action == cluster.Add && n == nil {
			n = c.enrol(name, false)
		}
		if n != nil {
			results = append(results, n.changes.add(&c.work, func() error { return n.apply(c.ctx, change) }))
		}
	}
	c.work.Go(func() {
		applied := cluster.Event{Kind: cluster.Applied, ID: change.ID}
		for _, result := range results {
			applied.Err = cmp.Or(applied.Err, <-result)
		}
		applied.Traffic = traffic
		if change.Action == cluster.FindLeader {
			applied.Node = c.findLeader()
		}
		c.emit(applied)
	})
}

func (n *Node) apply(ctx context.Context, change cluster.Change) error {
	switch {
	case n.released:
		return nil
	case n.driver == nil && change.Action == cluster.Add:
		return n.join(ctx)
	case n.driver == nil:
		return fmt.Errorf("%s has no host", n.Name)
	}
	switch change.Action {
	case cluster.SetClock:
		return n.blame(n.Agent.SetClock(ctx, change.Clock))
	case cluster.Kill:
		return n.kill(ctx)
	case cluster.Restart:
		return n.start(ctx)
	case cluster.Pause:
		n.setPaused(true)
		return n.blame(n.Agent.Pause(ctx))
	case cluster.Resume:
		defer n.setPaused(false)
		return n.blame(n.Agent.Resume(ctx))
	case cluster.Remove:
		return n.remove(ctx)
	}
	return nil
}

// join starts the node only once the others know it, so that it misses no
// message that is sent after it is up.
func (n *Node) join(ctx context.Context) error {
	c := n.cluster
	if err := n.connect(ctx); err != nil {
		return err
	}
	if err := <-c.rewiring.add(&c.work, c.rewire); err != nil {
		return err
	}
	n.members = append(c.those((*Node).isUp), n)
	if err := n.install(ctx); err != nil {
		return err
	}
	return n.start(ctx)
}

// remove keeps the faults on the node's links until its host is gone, as its
// last messages may still be on their way.
func (n *Node) remove(ctx context.Context) error {
	c := n.cluster
	if err := n.kill(ctx); err != nil {
		return err
	}
	marked := c.rewiring.add(&c.work, func() error {
		n.setLink(leaving)
		return nil
	})
	err := cmp.Or(<-marked, n.release())
	c.mu.Lock()
	c.nodes = slices.DeleteFunc(c.nodes, func(other *Node) bool { return other == n })
	c.mu.Unlock()
	return cmp.Or(err, <-c.rewiring.add(&c.work, c.rewire))
}

// rewire tells every agent who its peers are, and what the links from them do.
func (c *Cluster) rewire() error {
	network := c.currentNetwork()
	wired := c.those(func(n *Node) bool { return n.link == connected })
	departing := c.those(func(n *Node) bool { return n.link == leaving })
	return onEach(c.ctx, wired, func(n *Node, ctx context.Context) error {
		// A pool of hosts gives a departed node's address to a new one, which must come later.
		known := slices.DeleteFunc(slices.Clone(departing), func(other *Node) bool { return !slices.Contains(n.peers, other) })
		n.peers = slices.DeleteFunc(append(known, wired...), func(other *Node) bool { return other == n })
		peers := make([]relay.Peer, len(n.peers))
		for i, other := range n.peers {
			peers[i] = relay.Peer{
				Name: other.Name, ID: other.id, Address: netip.AddrPortFrom(other.Host.Address, other.Agent.Place.RelayPort),
				Out: network.Link(n.Name, other.Name), In: network.Link(other.Name, n.Name),
			}
		}
		return n.blame(n.Agent.SetPeers(ctx, peers))
	})
}

func (c *Cluster) currentNetwork() nemesis.Network {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.network
}

func (c *Cluster) findLeader() string {
	ctx, cancel := context.WithTimeout(c.ctx, votePatience)
	defer cancel()
	voters := c.those(func(n *Node) bool { return n.isUp() && !n.paused })
	votes := make([]Vote, len(voters))
	var voting sync.WaitGroup
	for i, n := range voters {
		if voter, ok := n.driver.(Voter); ok {
			voting.Go(func() { votes[i] = voter.Vote(ctx) })
		}
	}
	voting.Wait()
	return winner(votes)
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

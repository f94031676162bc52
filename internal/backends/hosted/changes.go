package hosted

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// An outcome is what a change did to one node, for the history.
type outcome struct {
	// hit says what a crash or a disk fault met, and missed why a fault did nothing.
	hit, missed string
	files       []nemesis.FileEffect
}

// Apply implements cluster.Cluster.
func (c *Cluster) Apply(change cluster.Change) {
	applied := cluster.Event{Kind: cluster.Applied, ID: change.ID}
	var results []<-chan error
	if change.Action == cluster.SetNetwork {
		results = append(results, c.rewiring.add(&c.work, func() (err error) {
			applied.Traffic, err = c.setNetwork(change.Network)
			return err
		}))
	}
	outcomes := make([]outcome, len(change.Nodes))
	for i, name := range change.Nodes {
		n := c.find(name)
		if change.Action == cluster.Add && n == nil {
			n = c.addNode(name, false)
		}
		if n != nil {
			results = append(results, n.changes.add(&c.work, func() (err error) {
				outcomes[i], err = n.undergo(c.ctx, change)
				return err
			}))
		}
	}
	c.work.Go(func() {
		for _, result := range results {
			applied.Err = cmp.Or(applied.Err, <-result)
		}
		switch change.Action {
		case cluster.FindLeader:
			applied.Node, applied.Text = c.findLeader()
		case cluster.CheckReady:
			applied.Text = c.findUnready(change.Nodes)
		default:
			applied.Text, applied.Value = summarise(change.Nodes, outcomes)
		}
		c.emit(applied)
	})
}

// setNetwork returns the traffic that met the faults which were in force until now.
func (c *Cluster) setNetwork(network nemesis.Network) (map[nemesis.Pair]int, error) {
	c.mu.Lock()
	c.network = network
	c.mu.Unlock()
	err := c.rewire()
	return c.meter.takeTraffic(), err
}

// undergo performs the node's part of a change. It runs as a job of the node's sequence.
func (n *Node) undergo(ctx context.Context, change cluster.Change) (o outcome, err error) {
	if actsOnDisk(change) {
		o.hit, o.files, err = n.applyToDisk(ctx, change)
		return o, err
	}
	if o.hit, err = n.awaitAim(ctx, change); err != nil {
		return o, err
	}
	err = n.apply(ctx, change)
	if miss, ok := errors.AsType[*Missed](err); ok {
		o.missed, err = "on "+n.Name+": "+miss.Why, nil
	}
	return o, err
}

// summarise returns the Text and the Value of an Applied event.
func summarise(nodes []string, outcomes []outcome) (string, history.Value) {
	var hits, missed []string
	var files [][]nemesis.FileEffect
	for _, o := range outcomes {
		hits, missed, files = append(hits, o.hit), append(missed, o.missed), append(files, o.files)
	}
	return cmp.Or(describeHits(nodes, hits), cmp.Or(missed...)), account(nodes, files)
}

// Missed is the error of a fault that did nothing on a node. Unlike other errors it
// does not end the run: the history records it.
type Missed struct{ Why string }

func (m *Missed) Error() string { return m.Why }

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
	case cluster.Affect:
		return n.affect(ctx, change.Effect)
	}
	return nil
}

func (n *Node) affect(ctx context.Context, effect nemesis.Effect) error {
	if custom, ok := effect.(nemesis.Custom); ok && n.cluster.config.System.Custom != nil {
		return n.cluster.config.System.Custom(ctx, n, custom)
	}
	return fmt.Errorf("%s: a real host cannot perform the effect %T", n.Name, effect)
}

// join adds a node in mid-run. It starts the node only once the others know of it,
// so that it misses no message that is sent after it is up.
func (n *Node) join(ctx context.Context) error {
	c := n.cluster
	if err := n.connect(ctx); err != nil {
		return err
	}
	if err := <-c.rewiring.add(&c.work, c.rewire); err != nil {
		return err
	}
	n.members = append(c.nodesWhere((*Node).isUp), n)
	if err := n.install(ctx); err != nil {
		return err
	}
	return n.start(ctx)
}

// remove takes a node away for good. The faults on its links stay until its host is
// gone, as its last messages may still be on their way.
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
	wired := c.nodesWhere(func(n *Node) bool { return n.link == connected })
	departing := c.nodesWhere(func(n *Node) bool { return n.link == leaving })
	return onEach(c.ctx, wired, func(n *Node, ctx context.Context) error {
		// A leaving node stays a peer only of those that knew it. Its address may pass to a
		// newcomer, which is listed after it so that the newcomer's link is the one that counts.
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

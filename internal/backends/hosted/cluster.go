package hosted

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// Config describes a cluster.
type Config struct {
	Open backend.Opener
	// Executable is a binary that serves the hidden commands of package helper.
	Executable string
	System     System
	Founders   []string
	// MostNodes is the most hosts that the run needs at one time.
	MostNodes int
	// Spares is as in backend.Config.
	Spares int
	// Holds and Clocks say that the run will delay packets or skew clocks.
	Holds, Clocks bool
	Disks         Disks
	Log           cluster.Log
	Say           func(message string)
}

// Cluster implements cluster.Cluster.
type Cluster struct {
	config Config
	hosts  backend.Backend
	token  uint64
	epoch  time.Time
	// ctx ends when the cluster closes, and work counts what must end before it does.
	ctx    context.Context
	cancel context.CancelFunc
	work   sync.WaitGroup
	events *mailbox
	meter  meter
	stalls agent.StallMeter
	// rewiring orders the changes to the network and to who is on it.
	rewiring sequence
	// warnedOf holds each stdio.ProblemKind that the user has been warned of.
	warnedOf sync.Map

	mu sync.Mutex
	// nodes holds those that have not been removed, oldest first; named holds all.
	nodes   []*Node
	named   map[string]*Node
	network nemesis.Network
}

// Start returns a cluster whose founders are ready. The context bounds only the call.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	c := &Cluster{config: config, token: rand.Uint64(), events: newMailbox(), named: map[string]*Node{}}
	if len(config.System.Roles) == 0 {
		c.config.System = config.System.withOneRole()
	}
	system := c.config.System
	var roles []*backend.Role
	for _, role := range system.Roles {
		roles = append(roles, &role.Role)
	}
	var err error
	c.hosts, err = config.Open(ctx, backend.Config{
		RunID: c.runID(), Executable: config.Executable, Nodes: max(config.MostNodes, len(config.Founders)),
		Spares: config.Spares, Uploads: config.System.Uploads, Say: config.Say, Disks: config.Disks.Mount,
		Founders: config.Founders, Roles: roles, RoleOf: func(node string) *backend.Role { return &system.RoleOf(node).Role },
	})
	if err != nil {
		return nil, c.hideError(err)
	}
	c.epoch = time.Now()
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if err := c.startFounders(ctx); err != nil {
		_ = c.Close() // the first error says more
		return nil, c.hideError(err)
	}
	return c, nil
}

func (c *Cluster) runID() string { return fmt.Sprintf("%08x", uint32(c.token)) }

// startFounders takes all the founders through each step before any takes the
// next, so that a node that starts finds every other's name and files in place.
func (c *Cluster) startFounders(ctx context.Context) error {
	var founders []*Node
	for _, name := range c.config.Founders {
		founders = append(founders, c.addNode(name, true))
	}
	if err := onEach(ctx, founders, (*Node).connect); err != nil {
		return err
	}
	if err := c.rewire(); err != nil {
		return err
	}
	for _, n := range founders {
		n.members = founders
	}
	if err := onEach(ctx, founders, (*Node).install); err != nil {
		return err
	}
	c.work.Go(func() { c.stalls.Watch(c.ctx.Done(), func() {}) })
	if err := onEach(ctx, founders, (*Node).start); err != nil {
		return err
	}
	for _, n := range founders {
		if preparer, ok := n.driver.(Preparer); ok {
			if err := preparer.Prepare(ctx); err != nil {
				return n.blame(err)
			}
		}
	}
	return onEach(ctx, founders, (*Node).commitDisk)
}

// onEach works on all the nodes at once, and gives up at the first error.
func onEach(ctx context.Context, nodes []*Node, work func(*Node, context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, n := range nodes {
		group.Go(func() error { return work(n, ctx) })
	}
	return group.Wait()
}

func (c *Cluster) addNode(name string, founder bool) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := &Node{Name: name, Founder: founder, cluster: c, id: uint32(len(c.named) + 1)}
	c.nodes, c.named[name] = append(c.nodes, n), n
	return n
}

func (c *Cluster) find(name string) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.named[name]
}

// nodesWhere returns the nodes that keep accepts, oldest first. It calls keep under each node's lock.
func (c *Cluster) nodesWhere(keep func(*Node) bool) []*Node {
	c.mu.Lock()
	nodes := slices.Clone(c.nodes)
	c.mu.Unlock()
	return slices.DeleteFunc(nodes, func(n *Node) bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return !keep(n)
	})
}

// Now implements cluster.Cluster.
func (c *Cluster) Now() time.Duration { return time.Since(c.epoch) }

// Invoke implements cluster.Cluster.
func (c *Cluster) Invoke(call cluster.Call) {
	if n := c.find(call.Node); n != nil {
		if life := n.lifeIfUp(); life != nil {
			n.driver.Invoke(life.ctx, call)
			return
		}
	}
	c.emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: history.Fail, Text: "the node is down"})
}

// Next implements cluster.Cluster.
func (c *Cluster) Next(ctx context.Context, until time.Duration) cluster.Event {
	return c.events.take(ctx, c.epoch.Add(until))
}

func (c *Cluster) emit(event cluster.Event) {
	event.Text, event.Err = c.hide(event.Text), c.hideError(event.Err)
	c.events.put(event)
}

func (c *Cluster) hide(text string) string {
	if c.config.System.Hide == nil || text == "" {
		return text
	}
	return c.config.System.Hide(text)
}

func (c *Cluster) hideError(err error) error {
	if err != nil && c.hide(err.Error()) != err.Error() {
		return errors.New(c.hide(err.Error()))
	}
	return err
}

// Measure implements cluster.Cluster.
func (c *Cluster) Measure() cluster.Measurements {
	measured := c.meter.total()
	measured.Stall = max(measured.Stall, c.stalls.Worst())
	return measured
}

// Close implements cluster.Cluster.
func (c *Cluster) Close() error {
	c.cancel()
	c.work.Wait()
	nodes := c.nodesWhere(func(*Node) bool { return true })
	problems := make([]error, len(nodes))
	var closing sync.WaitGroup
	for i, n := range nodes {
		closing.Go(func() { problems[i] = n.release() })
	}
	closing.Wait()
	return c.hideError(errors.Join(append(problems, c.hosts.Close())...))
}

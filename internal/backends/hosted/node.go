package hosted

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/engine/cluster"
)

const (
	fullPoolPause    = 20 * time.Millisecond
	fullPoolPatience = 90 * time.Second
)

// Node is a node on its host, as its Driver sees it.
type Node struct {
	Name    string
	Founder bool
	Host    backend.Host
	Agent   *agent.Client

	cluster *Cluster
	// members are the nodes that ran when this one came, itself included, oldest first.
	members []*Node
	id      uint32
	// changes orders what is done to the node. Only its jobs touch released.
	changes  sequence
	released bool
	// peers are the nodes that its agent was last told of. Only rewire touches them.
	peers []*Node

	mu     sync.Mutex
	driver Driver
	link   linkState
	life   *life // nil while the node is down
	lives  int
	paused bool
}

// A linkState says whether the other nodes are to know of a node.
type linkState uint8

const (
	unconnected linkState = iota // it has no agent yet
	connected
	leaving // it has been killed for good, and its host is being freed
)

// Number returns the node's place among all that the run has had, from 1.
func (n *Node) Number() int { return int(n.id) }

// Role returns the node's role.
func (n *Node) Role() *Role { return n.cluster.config.System.RoleOf(n.Name) }

// Log adds a line to the node's log.
func (n *Node) Log(line string) { n.logAt(n.cluster.Now(), line) }

func (n *Node) logAt(at time.Duration, line string) {
	n.cluster.config.Log(n.Name, at, n.cluster.hide(line))
}

// Hosted returns the nodes that have a host now, crashed or not, oldest first.
func (n *Node) Hosted() []*Node {
	return n.cluster.nodesWhere(func(other *Node) bool { return other.link == connected })
}

// NameAt returns the name of the node that has an address, or "" if none does.
func (n *Node) NameAt(address netip.Addr) string {
	for _, other := range n.Hosted() {
		if other.Host.Address == address {
			return other.Name
		}
	}
	return ""
}

// Knows reports whether the run has ever had a node of that name.
func (n *Node) Knows(name string) bool { return n.cluster.find(name) != nil }

// blame puts the node's name in front of an error.
func (n *Node) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", n.Name, err)
}

func (n *Node) setLink(link linkState) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link = link
}

func (n *Node) setPaused(paused bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.paused = paused
}

func (n *Node) connect(ctx context.Context) (err error) {
	c := n.cluster
	if n.Host, err = n.findHost(ctx); err != nil {
		return n.blame(err)
	}
	n.Agent, err = agent.Connect(ctx, n.Host, c.epoch, n.agentSetup(), agent.Handlers{Event: n.handle, Log: n.logAt})
	if err == nil {
		n.setLink(connected)
	}
	return n.blame(err)
}

// findHost waits a while for a full pool, as a node that is leaving will free a host.
func (n *Node) findHost(ctx context.Context) (backend.Host, error) {
	for deadline := time.Now().Add(fullPoolPatience); ; {
		host, err := n.cluster.hosts.Add(ctx, n.Name)
		if !errors.Is(err, backend.ErrFull) || n.Founder || time.Now().After(deadline) {
			return host, err
		}
		select {
		case <-ctx.Done():
			return host, err
		case <-time.After(fullPoolPause):
		}
	}
}

// User returns whom the node is to run as, or "" for its host's own user.
func (n *Node) User() string {
	role := n.Role()
	if role.User == "" && role.AsIs && n.Host.Image != nil {
		return n.Host.Image.User
	}
	return role.User
}

func (n *Node) agentSetup() agent.Setup {
	c, system, role := n.cluster, n.cluster.config.System, n.Role()
	setup := agent.Setup{
		Node: n.Name, Number: n.Number(), Aliases: system.Aliases, Tag: c.runID(), Holds: c.config.Holds, Clocks: c.config.Clocks,
		LogPatterns: role.LogPatterns, Private: role.Private, ChangesUser: n.User() != "", Disk: c.config.Disks.DiskSetup,
	}
	if system.Relayed {
		setup.Relay = &agent.RelaySetup{Token: c.token, ID: n.id, Stream: system.Stream}
	}
	for _, upload := range role.Uploads {
		there, uploaded := n.Host.Paths[upload.Path]
		if uploaded && slices.Contains(role.Files, upload.Path) {
			setup.Files = append(setup.Files, there)
		}
		if uploaded && upload.Command != "" && !slices.Contains(setup.SearchPath, path.Dir(there)) {
			setup.SearchPath = append(setup.SearchPath, path.Dir(there))
		}
	}
	return setup
}

func (n *Node) install(ctx context.Context) error {
	driver, err := n.cluster.config.System.Install(ctx, n)
	if err == nil {
		n.mu.Lock()
		n.driver = driver
		n.mu.Unlock()
	}
	return n.blame(err)
}

// release frees the host, once.
func (n *Node) release() error {
	if n.released || n.Agent == nil {
		return nil
	}
	n.released = true
	n.end(errStopped, cluster.Event{})
	if n.driver != nil {
		n.driver.Close()
	}
	return n.blame(n.Agent.Close())
}

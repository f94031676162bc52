// Package ssh runs each node on a host of its own, reached by SSH.
//
// A run has one connection to each host, with two sessions on it. One is the
// keeper, which makes the run's folder, and removes it and all that is left of the
// run when the controller hangs up or falls silent. The other is the node's agent.
package ssh

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/deploy"
	"github.com/faultline/faultline/internal/spec"
)

// HostCommand is the hidden command under which faultline runs Serve.
const HostCommand = "ssh-host"

// The roles that Serve takes.
const (
	roleKeeper = "keep"
	roleAgent  = "agent"
	roleClean  = "clean"
	roleList   = "list"
)

const (
	hostsAtOnce = 32
	keeperReady = "faultline keeper ready"
	heartbeat   = time.Second
	// exitPatience is how long a session gets to exit, once it has nothing left to do.
	exitPatience = 15 * time.Second
)

type pool struct {
	dialer     *dialer
	hosts      []*host
	sparePorts []uint16
	founders   []string

	mu     sync.Mutex
	free   []*host // the longest free first, so that late packets have died away
	nodes  int
	closed bool
}

type host struct {
	*machine
	address netip.Addr
	runDir  string
	paths   map[string]string
	keeper  *session
	agent   *session // under the pool's lock
}

// Opener returns the ssh backend. The settings may be nil.
func Opener(settings *spec.SSH) backend.Opener {
	return func(ctx context.Context, config backend.Config) (backend.Backend, error) {
		d, err := newDialer(settings, config.Say)
		if err != nil {
			return nil, err
		}
		if len(settings.Hosts) < config.Nodes {
			return nil, spec.Errorf("ssh.hosts", "the test needs %d hosts, one for each node that runs at one time, and has %d", config.Nodes, len(settings.Hosts))
		}
		p := &pool{dialer: d, founders: config.Founders, hosts: make([]*host, min(len(settings.Hosts), config.Nodes+config.Spares))}
		if err := p.open(ctx, config); err != nil {
			_ = p.Close() // the first error says more
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			return nil, err
		}
		return p, nil
	}
}

// eachHost works on hosts side by side, and names the host in each error.
func eachHost(names []string, work func(i int) error) error {
	problems := make([]error, len(names))
	var group errgroup.Group
	group.SetLimit(hostsAtOnce)
	for i, name := range names {
		group.Go(func() error {
			if err := work(i); err != nil {
				problems[i] = fmt.Errorf("host %s: %w", name, err)
			}
			return nil
		})
	}
	_ = group.Wait()
	return errors.Join(problems...)
}

func (p *pool) names() []string { return p.dialer.settings.Hosts[:len(p.hosts)] }

func (p *pool) open(ctx context.Context, config backend.Config) error {
	var commands []string
	for _, upload := range config.Uploads {
		if upload.Command != "" {
			commands = append(commands, upload.Command)
		}
	}
	err := eachHost(p.names(), func(i int) error {
		m, err := p.dialer.open(ctx, p.names()[i], commands)
		if err == nil {
			p.hosts[i] = &host{machine: m, runDir: fmt.Sprintf("%s%s/%s-%d", m.dir, runsDir, config.RunID, i+1)}
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := p.findAddresses(); err != nil {
		return err
	}
	p.free = slices.Clone(p.hosts)
	packer := &packer{config: config, givenAgent: string(p.dialer.settings.Agent)}
	return eachHost(p.names(), func(i int) error { return p.hosts[i].prepare(ctx, packer) })
}

// findAddresses also spares every SSH port, as a host may be the controller or a jump host.
func (p *pool) findAddresses() error {
	owners := map[netip.Addr]string{}
	for _, h := range p.hosts {
		h.address = h.server.Addr()
		if given, found := p.dialer.settings.Addresses[h.target.name]; found {
			h.address, _ = netip.ParseAddr(given)
		}
		const remedy = "give each host's address on the network between them, under ssh.addresses"
		if !h.address.IsValid() || len(p.hosts) > 1 && h.address.IsLoopback() {
			return spec.Errorf("ssh.hosts", "the other hosts cannot reach %s at the address %s; %s", h.target.name, h.address, remedy)
		}
		if owner, taken := owners[h.address]; taken {
			return spec.Errorf("ssh.hosts", "%s and %s both have the address %s; name each host once, or %s", owner, h.target.name, h.address, remedy)
		}
		owners[h.address] = h.target.name
		p.sparePorts = append(p.sparePorts, h.server.Port())
		for hop := h.target; hop != nil; hop = hop.jump {
			port, _ := strconv.ParseUint(hop.port, 10, 16)
			p.sparePorts = append(p.sparePorts, uint16(port))
		}
	}
	slices.Sort(p.sparePorts)
	p.sparePorts = slices.Compact(p.sparePorts)
	return nil
}

func (h *host) prepare(ctx context.Context, packer *packer) error {
	c, err := packer.pack(h.machine)
	if err != nil {
		return err
	}
	executable, err := h.deliver(ctx, c, packer.config.Say)
	if err != nil {
		return err
	}
	h.paths = map[string]string{}
	for source, target := range c.paths {
		h.paths[source] = path.Join(h.runDir, target)
	}
	defer context.AfterFunc(ctx, func() { h.client.Close() })()
	keeper, err := h.start(h.helper(executable, roleKeeper, h.runDir))
	if err != nil {
		return err
	}
	go func() {
		for err := json.NewEncoder(keeper).Encode(c.links); err == nil; _, err = io.WriteString(keeper, "\n") {
			time.Sleep(heartbeat)
		}
	}()
	for lines := bufio.NewScanner(keeper); lines.Scan(); {
		if strings.HasSuffix(lines.Text(), keeperReady) {
			h.keeper = keeper
			return nil
		}
	}
	if !keeper.end(exitPatience) || keeper.err == nil {
		return errors.New("faultline did not start there")
	}
	return cannotRun(c.agent, keeper.err)
}

func cannotRun(agent deploy.Program, err error) error {
	switch said := err.Error(); {
	case strings.Contains(said, "Permission denied"):
		return fmt.Errorf("faultline cannot run there: %w\nIf that folder is mounted noexec, name another as ssh.dir", err)
	case agent.Loader != "":
		return fmt.Errorf("faultline cannot run there: %w\nThis one needs the C library that it was built with; %s", err, deploy.HowToBuild(agent.Arch))
	}
	return fmt.Errorf("faultline cannot run there: %w", err)
}

func (p *pool) Add(ctx context.Context, node string) (backend.Host, error) {
	h, number, err := p.take(node)
	if err != nil {
		return backend.Host{}, err
	}
	defer context.AfterFunc(ctx, func() { h.client.Close() })()
	agent, err := h.start(h.helper(path.Join(h.runDir, agentPath), roleAgent, h.runDir))
	if err != nil {
		return backend.Host{}, fmt.Errorf("host %s: %w", h.target.name, err)
	}
	fence := h.dir
	if p.dialer.settings.Dir != "" {
		fence += runsDir // the user's own folder may hold more than ours
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	h.agent = agent
	return backend.Host{
		Stream: agent, Address: h.address, Dir: fmt.Sprintf("%s/node-%d", h.runDir, number), Fence: fence, Paths: h.paths,
		SparePorts: p.sparePorts, Stderr: agent.stderr.String, Release: func() error { return p.release(h, agent) },
	}, nil
}

// take gives the first founder the first host listed, and so on.
func (p *pool) take(node string) (*host, int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		return nil, 0, net.ErrClosed
	case len(p.free) == 0:
		return nil, 0, fmt.Errorf("%w; the test has %d", backend.ErrFull, len(p.hosts))
	}
	h := p.free[0]
	if i := slices.Index(p.founders, node); i >= 0 && slices.Contains(p.free, p.hosts[i]) {
		h = p.hosts[i]
	}
	p.free = slices.DeleteFunc(p.free, func(other *host) bool { return other == h })
	p.nodes++
	return h, p.nodes, nil
}

func (p *pool) release(h *host, agent *session) error {
	if !agent.end(exitPatience) {
		h.client.Close()
		return fmt.Errorf("host %s does not answer; it heals itself, and `faultline clean --hosts %[1]s` makes sure", h.target.name)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, h)
	return nil
}

func (p *pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	defer p.dialer.close()
	return eachHost(p.names(), func(i int) error {
		h := p.hosts[i]
		if h == nil || h.keeper == nil {
			return nil
		}
		if h.agent != nil {
			h.agent.Close()
		}
		if !h.keeper.end(exitPatience) {
			return errors.New("it has not finished cleaning up; it goes on by itself, and faultline clean makes sure")
		}
		if h.keeper.err != nil {
			return fmt.Errorf("it may not have cleaned up, so run faultline clean: %w", h.keeper.err)
		}
		return nil
	})
}

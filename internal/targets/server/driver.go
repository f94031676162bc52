package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/diagnosis"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients"
)

const (
	// commandTimeout leaves a set-up command time to install packages.
	commandTimeout      = 10 * time.Minute
	defaultRestartDelay = time.Second
)

// A driver runs the server on one host.
type driver struct {
	*server
	role *role
	node *hosted.Node
	// first is for the node's first start, and later for the others: they differ in {{restarted}}.
	first, later script
	// clients is nil if the role takes none.
	clients *clients.Pool

	// launches counts the starts. The node's life orders them, but probes read it at any time.
	launches atomic.Int64
}

func (s *server) install(ctx context.Context, n *hosted.Node) (hosted.Driver, error) {
	filler, err := s.fillerAt(n)
	if err != nil {
		return nil, err
	}
	d := &driver{server: s, role: filler.role, node: n}
	if err := d.fillScripts(filler); err != nil {
		return nil, err
	}
	if err := d.setUpHost(ctx); err != nil {
		return nil, err
	}
	if d.role.TakesClients() {
		d.clients, err = clients.NewPool(*d.role.Client, clients.Target{
			Workload: s.test.Workload, Params: s.test.Params, Values: filler.values,
			Dial: n.Agent.Dial, Reach: d.reach, NameAt: d.nameAt, Log: n.Log,
			Complain: func(problem stdio.Problem) { n.Complain("the client program", problem) },
		})
	}
	return d, s.test.Source.Locate(d.role.blameClient(err))
}

func (d *driver) fillScripts(f filler) (err error) {
	if d.first, err = f.script(d.node); err != nil {
		return err
	}
	f.values.Restarted = true
	if f, err = f.with(f.values); err == nil {
		d.later, err = f.script(d.node)
	}
	return err
}

func (d *driver) setUpHost(ctx context.Context) error {
	if err := d.node.Agent.Install(ctx, d.first.files, d.first.list("teardown")); err != nil {
		return err
	}
	if err := d.runAll(ctx, d.first.list("install")); err != nil {
		return err
	}
	if user := d.node.User(); user != "" {
		if err := d.node.Agent.SetUser(ctx, user); err != nil {
			return err
		}
	}
	return d.runAll(ctx, d.first.list("setup"))
}

func (d *driver) runAll(ctx context.Context, commands []agent.Process) error {
	ctx, cancel := context.WithTimeoutCause(ctx, commandTimeout, fmt.Errorf("it took over %v", commandTimeout))
	defer cancel()
	for _, command := range commands {
		_, err := d.node.Agent.Run(ctx, command)
		if failed, printed := errors.AsType[*agent.CommandError](err); printed {
			err = errors.New(diagnosis.Read(failed.Printed).Explain(failed.Failure))
		}
		if err != nil {
			return fmt.Errorf("%s failed: %w", command.Name, err)
		}
	}
	return nil
}

// Start waits for other roles and for readiness only at the run's beginning. Later, a
// fault may rightly keep a node from being ready, and clients should see what it does meanwhile.
func (d *driver) Start(ctx context.Context) error {
	if d.launches.Load() > 0 || !d.node.Founder {
		return d.Relaunch(ctx)
	}
	if err := d.awaitOtherRoles(ctx); err != nil {
		return err
	}
	if d.role.Job {
		return d.runJob(ctx)
	}
	if err := d.Relaunch(ctx); err != nil {
		return err
	}
	d.role.started.arrive()
	return d.awaitReady(ctx)
}

func (d *driver) runJob(ctx context.Context) error {
	d.launches.Add(1)
	d.role.started.arrive()
	job := d.first.processes[0]
	job.Name = "job"
	err := d.runAll(ctx, []agent.Process{job})
	// Like a node, a job may count on its supervisor to try again until what it needs is up.
	delay, retries := d.RestartDelay(false)
	for deadline := time.Now().Add(d.readyTimeout()); err != nil && retries && time.Now().Before(deadline) && sleep(ctx, delay); {
		err = d.runAll(ctx, []agent.Process{job})
	}
	if err == nil {
		d.role.ready.arrive()
	}
	return err
}

// Relaunch starts the node's processes.
func (d *driver) Relaunch(ctx context.Context) error {
	if d.role.Job {
		return nil // it has run, whatever a hand-written schedule does to its host
	}
	if d.launches.Add(1) == 2 {
		// Only the files that {{restarted}} changes are written again: the server may have edited the others.
		changed := slices.DeleteFunc(slices.Clone(d.later.files), func(file agent.File) bool { return slices.Contains(d.first.files, file) })
		if err := d.node.Agent.Write(ctx, changed); err != nil {
			return err
		}
	}
	return d.node.Agent.Start(ctx, d.script().processes, nil)
}

// script returns the script of the latest start.
func (d *driver) script() script {
	if d.launches.Load() > 1 {
		return d.later
	}
	return d.first
}

// RestartDelay implements hosted.Supervisor.
func (d *driver) RestartDelay(clean bool) (time.Duration, bool) {
	policy := d.role.Restart
	return cmp.Or(d.role.RestartDelay.D(), defaultRestartDelay), policy == spec.RestartAlways || policy == spec.RestartOnFailure && !clean
}

// Prepare runs the role's commands on its first node.
func (d *driver) Prepare(ctx context.Context) error {
	if d.member(d.node).Number != 1 {
		return nil
	}
	return d.runAll(ctx, d.first.list("prepare"))
}

func (d *driver) Invoke(life context.Context, call cluster.Call) {
	if d.clients == nil {
		d.node.Fail(fmt.Errorf("a client called %s, whose role %s takes no clients", d.node.Name, d.role.Name))
		return
	}
	go func() {
		answer, err := d.clients.Do(life, call.Client, call.Op)
		if err != nil {
			d.node.Fail(d.test.Source.Locate(err))
		} else if life.Err() == nil {
			d.node.Emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: answer.Outcome, Value: answer.Value, Text: answer.Error})
		}
	}()
}

func (d *driver) Close() {
	if d.clients != nil {
		d.clients.Close()
	}
}

func (d *driver) nameAt(host string) string {
	address, _ := netip.ParseAddr(host)
	return d.node.NameAt(address)
}

// reach connects to any node from that node's own host.
func (d *driver) reach(ctx context.Context, address string) (net.Conn, error) {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	for _, other := range d.node.Hosted() {
		if other.Host.Address == target.Addr().Unmap() {
			return other.Agent.Dial(ctx, address)
		}
	}
	return nil, fmt.Errorf("no node has the address %s", target.Addr())
}

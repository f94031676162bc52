package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
)

const (
	defaultReadyTimeout = 30 * time.Second
	readyPause          = 50 * time.Millisecond
	// commandTimeout leaves a set-up command time to install packages.
	commandTimeout = 10 * time.Minute
)

// A driver runs the server on one host.
type driver struct {
	*server
	node    *hosted.Node
	values  templates.Values
	clients *clients.Pool
	// commands holds every command, filled in, by its key.
	commands map[string]agent.Process
	started  bool
}

func (s *server) install(ctx context.Context, n *hosted.Node) (hosted.Driver, error) {
	d := &driver{server: s, node: n, values: s.valuesAt(n), commands: map[string]agent.Process{}}
	files, err := d.fillIn()
	if err != nil {
		return nil, err
	}
	if err := n.Agent.Install(ctx, files, d.list("teardown", len(s.Teardown))); err != nil {
		return nil, err
	}
	if err := d.runAll(ctx, d.list("setup", len(s.Setup))); err != nil {
		return nil, err
	}
	d.clients, err = clients.NewPool(s.Client, clients.Target{
		Workload: s.test.Workload, Values: d.values, Dial: n.Agent.Dial, NameAt: d.nameAt, Log: n.Log,
		Complain: func(problem stdio.Problem) { n.Complain("the client program", problem) },
	})
	return d, s.blame("server.client", err)
}

func (s *server) valuesAt(n *hosted.Node) templates.Values {
	member := func(n *hosted.Node) templates.Member {
		return templates.Member{Name: n.Name, Address: n.Host.Address.String(), Number: n.Number()}
	}
	values := templates.Values{
		Self: member(n), WorkDir: n.Agent.Place.WorkDir, DataDir: n.Agent.Place.DataDir,
		Executable: n.Agent.Place.Executable, Joining: !n.Founder, Secrets: &s.secrets,
	}
	for _, other := range n.Hosted() {
		values.Members = append(values.Members, member(other))
	}
	return values
}

func (s *server) blame(key string, err error) error {
	return s.test.Source.Locate(spec.Blame(key, err))
}

// fillIn fills in the commands, and returns the templated files.
func (d *driver) fillIn() (files []agent.File, err error) {
	env := []string{wire.EnvNode + "=" + d.node.Name, wire.EnvDataDir + "=" + d.values.DataDir, wire.EnvBug + "=" + d.test.Bug}
	for _, name := range slices.Sorted(maps.Keys(d.Env)) {
		var value string
		template, err := d.Env[name].Parse()
		if err == nil {
			value, err = template.Text(d.values)
		}
		if env = append(env, name+"="+value); err != nil {
			return nil, d.blame("server.env."+name, err)
		}
	}
	for key, command := range d.Commands() {
		process := agent.Process{Env: env}
		template, err := command.Parse()
		if err == nil {
			process.Argv, err = template.Command(d.values)
		}
		if d.commands[key] = process; err != nil {
			return nil, d.blame("server."+key, err)
		}
	}
	for path, file := range d.files {
		content, err := file.template.Text(d.values)
		if files = append(files, agent.File{Path: path, Content: content}); err != nil {
			return nil, d.blame(file.key, err)
		}
	}
	return files, nil
}

// list returns the commands under a key, whose output goes to the log under that name.
func (d *driver) list(key string, count int) []agent.Process {
	commands := make([]agent.Process, count)
	for i := range commands {
		commands[i] = d.commands[key+"."+strconv.Itoa(i+1)]
		commands[i].Name = key
	}
	return commands
}

func (d *driver) runAll(ctx context.Context, commands []agent.Process) error {
	ctx, cancel := context.WithTimeoutCause(ctx, commandTimeout, fmt.Errorf("it took over %v", commandTimeout))
	defer cancel()
	for _, command := range commands {
		if _, err := d.node.Agent.Run(ctx, command); err != nil {
			return fmt.Errorf("%s failed: %w", command.Name, err)
		}
	}
	return nil
}

func (d *driver) processes() []agent.Process {
	if d.Server.Start != "" {
		only := d.commands["start"]
		only.Daemon = d.Daemon
		return []agent.Process{only}
	}
	processes := make([]agent.Process, len(d.Processes))
	for i, described := range d.Processes {
		processes[i] = d.commands["processes."+strconv.Itoa(i+1)+".start"]
		processes[i].Name, processes[i].Daemon = described.Name, described.Daemon
	}
	return processes
}

// Start waits for readiness only at the run's beginning. Later, a fault may rightly
// keep a node from being ready, and clients should see what it does meanwhile.
func (d *driver) Start(ctx context.Context) error {
	first := !d.started && d.node.Founder
	d.started = true
	if err := d.node.Agent.Start(ctx, d.processes(), nil); err != nil || !first {
		return err
	}
	timeout := cmp.Or(d.ReadyTimeout.D(), defaultReadyTimeout)
	waiting, cancel := context.WithTimeoutCause(ctx, timeout, errors.New("the check never finished"))
	defer cancel()
	var why error
	for pause := readyPause; why == nil || waiting.Err() == nil; pause = min(pause+readyPause/2, 5*readyPause) {
		err := d.probe(waiting)
		if _, mistake := errors.AsType[clients.Mistake](err); err == nil || mistake {
			return err
		}
		if waiting.Err() == nil || why == nil {
			why = err
		}
		select {
		case <-waiting.Done():
		case <-time.After(pause):
		}
	}
	return fmt.Errorf("it was not ready within %v: %w\n%s", timeout, why, stdio.Ending(d.node.Agent.Tail(ctx)))
}

func (d *driver) probe(ctx context.Context) error {
	if d.Ready != "" {
		if _, err := d.node.Agent.Run(ctx, d.commands["ready"]); err != nil {
			return err
		}
	}
	err := d.clients.Probe(ctx)
	if err != nil && strings.Contains(err.Error(), "connection refused") {
		return fmt.Errorf("%w (the server must listen on {{address}} or on every address)", err)
	}
	return err
}

func (d *driver) Prepare(ctx context.Context) error {
	return d.runAll(ctx, d.list("prepare", len(d.Server.Prepare)))
}

func (d *driver) Invoke(life context.Context, call cluster.Call) {
	go func() {
		answer, err := d.clients.Do(life, call.Client, call.Op)
		if err != nil {
			d.node.Fail(d.test.Source.Locate(err))
		} else if life.Err() == nil {
			d.node.Emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: answer.Outcome, Value: answer.Value, Text: answer.Error})
		}
	}()
}

func (d *driver) Close() { d.clients.Close() }

func (d *driver) nameAt(host string) string {
	address, _ := netip.ParseAddr(host)
	return d.node.NameAt(address)
}

func (d *driver) Vote(ctx context.Context) (vote hosted.Vote) {
	if d.Leader == "" {
		vote.Leader, vote.Term = d.clients.Leader(ctx)
		return vote
	}
	output, err := d.node.Agent.Run(ctx, d.commands["leader"])
	if err != nil {
		d.node.Log("[leader] " + err.Error()) // between leaders, or with the node going down, it may well fail
		return vote
	}
	if vote.Leader = d.nodeNamedIn(strings.TrimSpace(output)); vote.Leader == "" && strings.TrimSpace(output) != "" {
		d.node.Warn(fmt.Sprintf("the leader command printed %q, which holds no node's name or address", text.Shorten(strings.TrimSpace(output), 200)))
	}
	return vote
}

var word = regexp.MustCompile(`[\pL\pN_.-]+`)

// nodeNamedIn returns the first node whose name or address is in the output.
func (d *driver) nodeNamedIn(output string) string {
	for _, candidate := range append([]string{output}, word.FindAllString(output, -1)...) {
		if d.node.Knows(candidate) {
			return candidate
		}
		if name := d.nameAt(candidate); name != "" {
			return name
		}
	}
	return ""
}

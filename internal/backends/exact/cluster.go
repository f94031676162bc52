//go:build linux && amd64

package exact

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
)

const (
	usualPatience = 5 * time.Second
	// interruptGrace is how long one request may take once the run has been interrupted, in real time.
	interruptGrace = 2 * time.Second
)

// Config describes a cluster.
type Config struct {
	Job
	Log cluster.Log
	// Watch and Trace, if set, get what the supervisor's methods of those names are given.
	Watch func(sent bool, line []byte)
	Trace Trace
	// Steps, if set, gets the record that package steps compares. It is whole after Close.
	Steps *os.File
	// Locate adds the test file's line to a mistake.
	Locate func(error) error
}

// Cluster implements cluster.Cluster, by asking a supervisor.
type Cluster struct {
	config     Config
	supervisor *exec.Cmd
	stderr     stdio.Tail
	input      io.Closer
	requests   *gob.Encoder
	replies    *gob.Decoder
	cpu        io.Closer

	now    time.Duration
	orders []order
	// idle says that nothing more will happen at the present instant, unless an order is given.
	idle bool
	// lost is why the supervisor is gone, and abandoned says that it was killed for an interruption.
	lost      error
	abandoned atomic.Bool
}

// Start returns a cluster whose founders are ready.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	registerEffects()
	c := &Cluster{config: config}
	err := c.startSupervisor(true)
	if err != nil && os.Geteuid() == 0 {
		err = c.startSupervisor(false) // root can do without a user namespace
	}
	if err != nil {
		return nil, fmt.Errorf("the exact backend needs user namespaces, as local does, and cannot make them here; see `faultline doctor` (%w)", err)
	}
	job := config.Job
	job.CPU, c.cpu = claimCPU()
	job.Patience, job.RecordSteps = cmp.Or(job.Patience, usualPatience), config.Steps != nil
	job.Watches, job.Traces = config.Watch != nil, config.Trace != nil
	stop := context.AfterFunc(ctx, c.abandon)
	defer stop()
	if started := c.exchange(job); c.lost != nil || started.Problem != nil {
		err := cmp.Or(c.lost, started.Problem.error())
		c.end()
		return nil, config.Locate(err)
	}
	return c, nil
}

func (c *Cluster) startSupervisor(userNamespace bool) error {
	executable, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(executable, SupervisorCommand)
	cmd.Env, cmd.Stderr = steadyEnvironment(os.Environ()), &c.stderr
	if c.config.Steps != nil {
		cmd.ExtraFiles = []*os.File{c.config.Steps}
	}
	// In a session of its own, it does not get the terminal's Ctrl-C.
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Setsid: true, Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS,
	}
	if attr := cmd.SysProcAttr; userNamespace {
		if local.EnterUserNamespace(attr); attr.AmbientCaps != nil {
			attr.AmbientCaps = append(attr.AmbientCaps, unix.CAP_SYS_PTRACE)
		}
	}
	input, err := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := cmp.Or(err, outputErr); err != nil {
		return err
	}
	c.supervisor, c.input, c.requests, c.replies = cmd, input, gob.NewEncoder(input), gob.NewDecoder(output)
	return cmd.Start()
}

func (c *Cluster) abandon() {
	c.abandoned.Store(true)
	_ = c.supervisor.Process.Kill() // it may have ended already
}

func (c *Cluster) end() {
	if c.cpu != nil {
		c.input.Close()
		_ = c.supervisor.Wait() // if it failed, its reply or its silence has said so
		c.cpu.Close()
		c.cpu = nil
	}
}

// exchange sends a job or a request, and returns the reply. That is empty once the supervisor is lost.
func (c *Cluster) exchange(message any) (r reply) {
	if c.lost != nil {
		return r
	}
	if err := cmp.Or(c.requests.Encode(message), c.replies.Decode(&r)); err != nil {
		c.end()
		c.lost = fmt.Errorf("the exact backend's supervisor has ended (%v). %s", c.supervisor.ProcessState, stdio.Ending(c.stderr.String()))
		return reply{}
	}
	c.now = max(c.now, r.Now)
	for _, line := range r.Logs {
		c.config.Log(line.Node, line.At, line.Text)
	}
	for _, line := range r.Watched {
		c.config.Watch(line.Sent, line.Line)
	}
	for _, m := range r.Traced {
		c.config.Trace(m.From, m.To, m, m.Sent, m.Received)
	}
	return r
}

func (c *Cluster) ask(verb verb, until time.Duration) reply {
	orders := c.orders
	c.orders, c.idle = nil, false
	r := c.exchange(request{orders, verb, until})
	if r.Problem != nil && verb != verbClose {
		c.lost = r.Problem.error()
	}
	return r
}

// Now implements cluster.Cluster.
func (c *Cluster) Now() time.Duration { return c.now }

// Invoke implements cluster.Cluster.
func (c *Cluster) Invoke(call cluster.Call) { c.orders = append(c.orders, order{Call: &call}) }

// Apply implements cluster.Cluster.
func (c *Cluster) Apply(change cluster.Change) { c.orders = append(c.orders, order{Change: &change}) }

// Next implements cluster.Cluster.
func (c *Cluster) Next(ctx context.Context, until time.Duration) cluster.Event {
	if c.idle && len(c.orders) == 0 && until <= c.now {
		return cluster.Event{}
	}
	answered := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-answered:
		case <-time.After(interruptGrace):
			c.abandon()
		}
	})
	r := c.ask(verbNext, until)
	stop()
	close(answered)
	switch event := r.event(); {
	case c.abandoned.Load():
		c.now = max(c.now, until)
		return cluster.Event{}
	case c.lost != nil:
		return cluster.Event{Kind: cluster.Failed, Err: c.lost}
	default:
		c.idle, event.Err = event.Kind == cluster.Idle, c.config.Locate(event.Err)
		return event
	}
}

// Measure implements cluster.Cluster.
func (c *Cluster) Measure() cluster.Measurements { return c.ask(verbMeasure, 0).Measured }

// Close implements cluster.Cluster.
func (c *Cluster) Close() error {
	defer c.end()
	if c.lost != nil {
		return nil // Next has reported it, or the run was interrupted
	}
	return errors.Join(c.ask(verbClose, 0).Problem.error(), c.lost)
}

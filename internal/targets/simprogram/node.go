package simprogram

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/backends/subprocess"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/nodes"
)

// lastWordsPatience bounds the wait for output that a dead program's children may hold open.
const lastWordsPatience = 2 * time.Second

// node stands for one life of a process. Only the simulator's goroutine calls its methods.
type node struct {
	system  *System
	config  nodes.Config
	host    sim.Host
	process Process
	// tail is the end of its standard error.
	tail    *stdio.Tail
	stopped chan struct{}
	// firstLife says that a failure to start is the set-up's, and no finding.
	firstLife bool
	// greeted says that it has answered init, and asking that it sent a message before
	// that, whose answer it may need. Input waits in held until the node can take it.
	greeted, asking bool
	held            []input
	// pausedUntil is when it last could not run, in Unix nanoseconds.
	pausedUntil atomic.Int64
	lockstep
}

var _ sim.Program = (*node)(nil)

func (n *node) Start(env nodes.Env) {
	n.host, n.stopped = env.(sim.Host), make(chan struct{})
	if err := n.spawn(); err != nil {
		n.fail(fmt.Errorf("%s could not be started: %w", env.ID(), err))
		return
	}
	if n.system.Lockstep {
		n.greetInLockstep()
		return
	}
	n.write(stdio.InitLine(env.ID(), env.Members(), !env.Founder()))
	n.awaitGreeting(stdio.InitPatience(len(env.Members())))
}

func (n *node) spawn() error {
	s, name := n.system, n.host.ID()
	home, first, err := s.home(name)
	if n.firstLife = first; err != nil {
		return err
	}
	cmd := exec.Command(s.Bin, s.Args...)
	cmd.Dir = home
	cmd.Env = append(os.Environ(), wire.Environment{
		Node: name, DataDir: dataDir(home), Workload: s.Workload, Bug: n.config.Bug, Params: n.config.Params, Epoch: s.began.UnixNano(),
	}.Variables()...)
	if s.Machine != nil {
		return n.spawnOnMachine(cmd)
	}
	// Python otherwise orders sets anew in each process, which would spoil a replay.
	cmd.Env = append([]string{"PYTHONHASHSEED=0"}, cmd.Env...)
	n.output = make(chan func(), outputBacklog)
	log := func(line []byte) { s.Log(name, n.logTime(), string(line)) }
	heard := make(chan struct{})
	process, err := subprocess.Start(cmd, func(stdout io.Reader) {
		defer close(heard)
		stdio.Listener{
			Message: func(m stdio.Message) { n.post(func() { n.hear(m) }) },
			Problem: func(problem stdio.Problem) { n.post(func() { n.complain(problem) }) },
			Text:    log,
			Paused:  func(while time.Duration) bool { return time.Now().Add(-while).UnixNano() < n.pausedUntil.Load() },
		}.Listen(stdout)
	}, log)
	if err == nil {
		n.process, n.tail = realProcess{process}, &process.Tail
		go n.awaitExit(cmd, process.Exited, heard)
	}
	return err
}

type realProcess struct{ *subprocess.Process }

func (p realProcess) Write(line []byte) (int, error) { return p.Input.Write(line) }

// post hands work from the goroutines that read the process to the simulator's.
func (n *node) post(work func()) {
	if !n.system.Lockstep {
		n.host.Post(work, n.stopped)
		return
	}
	select {
	case n.output <- work:
	case <-n.stopped:
	}
}

func (n *node) logTime() time.Duration {
	if n.system.Lockstep {
		return time.Duration(n.virtualTime.Load())
	}
	return time.Since(n.system.began)
}

// awaitExit lets the process's last words, such as a halt, go before its exit.
func (n *node) awaitExit(cmd *exec.Cmd, exited, heard <-chan struct{}) {
	<-exited
	select {
	case <-heard:
	case <-time.After(lastWordsPatience):
	}
	n.post(func() { n.exited(cmd.ProcessState.String()) })
}

func (n *node) exited(how string) {
	n.Stop()
	n.broke(cluster.NodeExit, "exited by itself ("+how+").")
}

// broke reports a node that cannot go on. What follows its name is a sentence.
func (n *node) broke(property, what string) {
	ending := stdio.Ending(n.tail.String())
	if n.firstLife && !n.greeted {
		n.fail(fmt.Errorf("%s never became ready: it %s %s", n.host.ID(), what, ending))
		return
	}
	n.host.Break(property, n.host.ID()+" "+what+" "+ending)
}

// awaitGreeting waits in short steps, so that a pause does not use the patience up.
func (n *node) awaitGreeting(left time.Duration) {
	const step = 100 * time.Millisecond
	n.host.After(step, func() {
		switch {
		case n.greeted:
		case left > step:
			n.awaitGreeting(left - step)
		default:
			n.broke(cluster.NodeLivelock, fmt.Sprintf("did not answer init within %v; does it flush its output after each line?", stdio.InitPatience(len(n.host.Members()))))
		}
	})
}

func (n *node) fail(err error) {
	n.host.Emit(cluster.Event{Kind: cluster.Failed, Err: err})
	n.Stop()
}

func (n *node) isStopped() bool {
	select {
	case <-n.stopped:
		return true
	default:
		return false
	}
}

func (n *node) Ready() bool { return n.greeted || n.isStopped() }

func (n *node) Stop() {
	if n.isStopped() {
		return
	}
	if close(n.stopped); n.process != nil {
		n.process.Kill()
	}
}

func (n *node) SetPaused(paused bool) {
	if n.system.Lockstep || n.isStopped() {
		return
	}
	if n.system.Machine != nil {
		n.process.SetPaused(paused)
		return
	}
	until := time.Now()
	if paused {
		until = until.AddDate(100, 0, 0)
	}
	n.pausedUntil.Store(until.UnixNano())
	n.process.SetPaused(paused)
}

func (n *node) Request(nodes.Call) { panic("the simulator calls Invoke on a program") }

func (n *node) Invoke(call cluster.Call) { n.deliver(input{n.system.calls.Request(call), true}) }

func (n *node) Receive(from string, message nodes.Message) {
	if passed, is := message.(passedOn); is {
		from, message = passed.src, passed.body
	}
	n.deliver(input{wire.AppendLine(nil, from, n.host.ID(), message.(body)), wire.IsClient(from)})
}

type input struct {
	line       []byte
	fromClient bool
}

func (n *node) releaseHeld() {
	held := n.held
	n.held = nil
	for _, in := range held {
		if n.system.Lockstep { // the step that is under way must end first
			n.host.After(0, func() { n.deliver(in) })
		} else {
			n.deliver(in)
		}
	}
}

func (n *node) deliver(in input) {
	switch {
	case n.isStopped():
	case !n.greeted && (in.fromClient || !n.asking):
		n.held = append(n.held, in)
	case n.system.Lockstep:
		n.step(in.line)
	default:
		n.write(in.line)
	}
}

// write ignores a broken pipe, as the process's exit is reported.
func (n *node) write(line []byte) {
	n.system.Watch(false, line)
	if _, err := n.process.Write(line); errors.Is(err, stdio.ErrFull) {
		n.complain(stdio.Deaf())
	}
}

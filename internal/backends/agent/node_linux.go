package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

const (
	// drainPatience bounds the wait for a dead node's last output.
	drainPatience = 2 * time.Second
	daemonPoll    = 100 * time.Millisecond
)

// A node is the agent's charge. Its lives begin and end under the agent's lock.
type node struct {
	agent *agent
	name  string
	life  *life // nil while it is down

	sent, dropped, worstDelay atomic.Int64
	inbox
}

// A life runs from a start to a kill.
type life struct {
	pipes   []io.Closer
	readers sync.WaitGroup
	// deaf is set once the node has halted, after which nothing that it prints counts.
	deaf atomic.Bool
}

func newNode(a *agent, name string) *node { return &node{agent: a, name: name} }

func (n *node) start(processes []Process, init []byte) error {
	if n.life != nil {
		return nil
	}
	n.life = &life{}
	for _, process := range processes {
		if err := n.launch(process, init); err != nil {
			return errors.Join(err, n.kill())
		}
	}
	return nil
}

func (n *node) launch(process Process, init []byte) error {
	a, l := n.agent, n.life
	cmd, err := a.command(process)
	if err != nil {
		return err
	}
	if a.skew != nil {
		if err := a.skew.Wrap(cmd); err != nil {
			return err
		}
	}
	log, err := l.listen(func(r io.Reader) { a.log.follow(process.Name, r) })
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if a.relay != nil {
		stdout, err := l.listen(func(r io.Reader) { n.hear(l, r) })
		if err != nil {
			return err
		}
		defer stdout.Close()
		stdin, feed, err := os.Pipe()
		if err != nil {
			return err
		}
		defer stdin.Close()
		cmd.Stdin, cmd.Stdout, l.pipes = stdin, stdout, append(l.pipes, feed)
		n.openInbox(stdio.NewWriter(feed, stdio.MaxUnreadBytes), init)
	}
	_, exit, err := a.tree.start(cmd)
	if err != nil {
		return cannotRun(process, err)
	}
	go n.mourn(l, process, exit)
	return nil
}

// listen returns a pipe's writing end, and has read consume the other.
func (l *life) listen(read func(io.Reader)) (*os.File, error) {
	r, w, err := os.Pipe()
	if err == nil {
		l.pipes = append(l.pipes, r)
		l.readers.Go(func() { read(r) })
	}
	return w, err
}

func (a *agent) command(process Process) (*exec.Cmd, error) {
	cmd := exec.Command(process.Argv[0], process.Argv[1:]...)
	cmd.Dir = a.folder.work
	cmd.Env = append(cmd.Environ(), process.Env...)
	if cmd.Err != nil {
		return nil, fmt.Errorf("the program %q is not on the host's PATH; install it, or list it under files and write ./%[1]s", process.Argv[0])
	}
	path := cmd.Path
	if !filepath.IsAbs(path) {
		path = filepath.Join(cmd.Dir, path)
	}
	_, err := stdio.FindProgram(path)
	return cmd, err
}

func cannotRun(process Process, err error) error {
	if errors.Is(err, syscall.ENOEXEC) || errors.Is(err, syscall.ENOENT) {
		return fmt.Errorf("cannot run %s: it is built for another kind of machine, or its loader is missing here (%w)", process.Argv[0], err)
	}
	return fmt.Errorf("cannot run %s: %w", process.Argv[0], err)
}

// mourn reports a process that ends by itself.
func (n *node) mourn(l *life, process Process, exit <-chan syscall.WaitStatus) {
	status := <-exit
	how := describeExit(status)
	if process.Daemon && status == 0 {
		for n.lives(l) && !n.agent.tree.empty() {
			time.Sleep(daemonPoll)
		}
		how = "forked, and has since ended"
	} else if status == 0 && n.agent.relay == nil && !n.agent.tree.empty() {
		how += "; if it forks into the background, stop that or set `daemon: true`"
	}
	n.end(l, func() Event {
		if line := n.agent.log.takePanic(); line != "" && status.ExitStatus() == 2 {
			return Event{Kind: Panicked, Text: line, Tail: n.agent.log.tail.String()}
		}
		name := cmp.Or(process.Name, filepath.Base(process.Argv[0]))
		return Event{Kind: Exited, Text: name + " " + how, Tail: n.agent.log.tail.String()}
	})
}

func (n *node) lives(l *life) bool {
	n.agent.mu.Lock()
	defer n.agent.mu.Unlock()
	return n.life == l
}

// end kills what is left of a life that is over by its own doing, and says why.
func (n *node) end(l *life, why func() Event) {
	n.agent.mu.Lock()
	defer n.agent.mu.Unlock()
	if n.life != l {
		return
	}
	event := Event{Kind: Lost}
	if err := n.kill(); err != nil {
		event.Text = err.Error()
	} else if reason := n.takeHalt(); reason != nil {
		event = Event{Kind: Halted, Text: *reason}
	} else {
		event = why()
	}
	n.agent.out.send(event)
}

func (n *node) kill() error {
	l := n.life
	if l == nil {
		return nil
	}
	n.life = nil
	n.closeInbox()
	err := n.agent.tree.kill()
	drained := make(chan struct{})
	go func() {
		l.readers.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-time.After(drainPatience):
	}
	l.deaf.Store(true)
	for _, pipe := range l.pipes {
		pipe.Close()
	}
	return err
}

func (n *node) pause() error {
	if n.life == nil {
		return nil
	}
	n.setPaused(true)
	return n.agent.tree.pause()
}

func (n *node) resume() error {
	if n.life == nil {
		return nil
	}
	defer n.setPaused(false)
	return n.agent.tree.resume()
}

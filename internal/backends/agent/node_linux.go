package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

const (
	// drainPatience bounds the wait for a dead node's last output.
	drainPatience = 2 * time.Second
	goPanicStatus = 2
	daemonPoll    = 100 * time.Millisecond
)

// A node is the program that the agent runs. It is started and killed only under the agent's lock.
type node struct {
	agent *agent
	name  string
	life  *life // nil while it is down

	sent, dropped, worstDelay atomic.Int64
	inbox
}

// A life runs from a start until the node's processes are gone.
type life struct {
	pipes   []io.Closer
	readers sync.WaitGroup
	// muted is set once the node has halted or been killed. Messages that it prints after that are dropped.
	muted atomic.Bool
}

func newNode(a *agent, name string) *node { return &node{agent: a, name: name} }

func (n *node) start(processes []Process, init []byte) error {
	if n.life != nil {
		return nil
	}
	if err := n.agent.disk.beforeStart(); err != nil {
		return err
	}
	n.life = &life{}
	n.agent.log.beginLife()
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
		stdout, err := l.listen(func(r io.Reader) { n.readMessages(l, r) })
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
	go n.watchExit(l, process, exit)
	return nil
}

// listen returns a pipe's writing end, and has read consume the other.
func (l *life) listen(read func(io.Reader)) (*os.File, error) {
	r, w, err := outputPipe()
	if err == nil {
		l.pipes = append(l.pipes, r)
		l.readers.Go(func() { read(r) })
	}
	return w, err
}

// outputPipe makes a pipe that any user's process can open again as /dev/stdout.
func outputPipe() (r, w *os.File, err error) {
	if r, w, err = os.Pipe(); err == nil {
		_ = w.Chmod(0o666) // without it the descriptor itself still works
	}
	return r, w, err
}

// command prepares a process to start in the node's folder, as the node's user.
func (a *agent) command(process Process) (*exec.Cmd, error) {
	cmd := exec.Command(onOwnPath(process), process.Argv[1:]...)
	cmd.Args[0] = process.Argv[0]
	cmd.Dir, cmd.SysProcAttr = cmp.Or(process.Dir, a.folder.work), &syscall.SysProcAttr{}
	if err := makeDirs(cmd.Dir); err != nil { // Docker too makes a missing one
		return nil, err
	}
	cmd.Env = cmd.Environ()
	if user := a.user.Load(); user != nil && !process.Privileged {
		user.apply(cmd)
	}
	cmd.Env = append(cmd.Env, process.Env...)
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

// onOwnPath finds a process's program on the PATH that its Env sets, as a shell or
// Docker would. Failing that it returns the name, to be looked for on the agent's PATH.
func onOwnPath(process Process) string {
	name := process.Argv[0]
	for _, variable := range process.Env {
		if folders, isPath := strings.CutPrefix(variable, "PATH="); isPath && !strings.Contains(name, "/") {
			for _, folder := range filepath.SplitList(folders) {
				if found, err := exec.LookPath(filepath.Join(folder, name)); err == nil && filepath.IsAbs(folder) {
					return found
				}
			}
		}
	}
	return name
}

func cannotRun(process Process, err error) error {
	if errors.Is(err, syscall.ENOEXEC) || errors.Is(err, syscall.ENOENT) {
		return fmt.Errorf("cannot run %s: it is built for another kind of machine, or its loader is missing here (%w)", process.Argv[0], err)
	}
	return fmt.Errorf("cannot run %s: %w", process.Argv[0], err)
}

// watchExit reports a process that ends by itself.
func (n *node) watchExit(l *life, process Process, exit <-chan syscall.WaitStatus) {
	status := <-exit
	exited := Event{Kind: Exited, Text: describeExit(status), Clean: status == 0}
	if process.Daemon && status == 0 {
		for n.isCurrent(l) && !n.agent.tree.empty() {
			time.Sleep(daemonPoll)
		}
		exited.Text, exited.Clean = "forked, and has since ended", false // its status went to no one
	} else if status == 0 && n.agent.relay == nil {
		exited.Forked = !n.agent.tree.empty()
	}
	exited.Text = cmp.Or(process.Name, filepath.Base(process.Argv[0])) + " " + exited.Text
	n.end(l, func() Event {
		if line := n.agent.log.takePanic(); line != "" && status.ExitStatus() == goPanicStatus {
			exited.Kind, exited.Text = Panicked, line
		}
		_, exited.Log = n.agent.log.recentText()
		return exited
	})
}

func (n *node) isCurrent(l *life) bool {
	n.agent.mu.Lock()
	defer n.agent.mu.Unlock()
	return n.life == l
}

// end finishes a life that the node ended by itself. It kills the remaining processes
// and sends one event. It calls describe for that event only after the kill, when all their output has been read.
func (n *node) end(l *life, describe func() Event) {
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
		event = describe()
	}
	n.agent.out.send(event)
}

// kill returns once the node's processes are gone and their output has been read.
func (n *node) kill() error {
	l := n.life
	if l == nil {
		return nil
	}
	n.life = nil
	n.closeInbox()
	err := n.agent.disk.kill(n.agent.tree)
	drained := make(chan struct{})
	go func() {
		l.readers.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-time.After(drainPatience):
	}
	l.muted.Store(true)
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

package simprogram

import (
	"bytes"
	"io"
	"os/exec"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

// logLineBytes is where a line of the log is broken.
const logLineBytes = 64 << 10

// Process is a running program with its children. Writing to it never waits, and may fail with stdio.ErrFull.
type Process = interface {
	io.Writer
	SetPaused(paused bool)
	Kill()
}

// Machine runs unmodified programs in the simulator's time.
type Machine interface {
	// Start starts a node's program, which keeps its data in dataDir. Its output and its end
	// are told on the simulator's goroutine.
	Start(node string, cmd *exec.Cmd, dataDir string, exited func(how string)) (Process, error)
	Now() time.Duration
	// Dir is a folder for the nodes' own, and Epoch the date on which the run begins.
	Dir() string
	Epoch() time.Time
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

func (n *node) spawnOnMachine(cmd *exec.Cmd) (err error) {
	s, name := n.system, n.host.ID()
	log := func(line []byte) { s.Log(name, s.Machine.Now(), string(line)) }
	listen := stdio.Listener{Message: n.hear, Problem: n.complain, Text: log}.Feed(func(ring func()) stdio.Timer { return &timer{node: n, ring: ring} })
	// All that it prints at one instant is one step, so that a crash can strike between two sends.
	var printed, unlogged []byte
	cmd.Stdout = writerFunc(func(chunk []byte) {
		if len(printed) == 0 {
			n.post(func() {
				chunk := printed
				printed = nil
				listen(chunk)
			})
		}
		printed = append(printed, chunk...)
	})
	n.tail = &stdio.Tail{}
	cmd.Stderr = io.MultiWriter(n.tail, writerFunc(func(chunk []byte) {
		for line := range bytes.Lines(chunk) {
			if unlogged = append(unlogged, line...); line[len(line)-1] == '\n' || len(unlogged) >= logLineBytes {
				log(unlogged)
				unlogged = unlogged[:0]
			}
		}
	}))
	n.process, err = s.Machine.Start(name, cmd, dataDir(cmd.Dir), func(how string) {
		if len(unlogged) > 0 {
			log(unlogged)
		}
		n.post(func() { n.exited(how) })
	})
	return err
}

// A timer runs in the simulator's time, and waits while its node is paused.
type timer struct {
	node    *node
	ring    func()
	version int
}

func (t *timer) Stop() bool {
	t.version++
	return true
}

func (t *timer) Reset(d time.Duration) bool {
	t.version++
	version := t.version
	// The second wait lets a node that has just been resumed finish its line.
	t.node.host.After(d/2, func() {
		t.node.host.After(d/2, func() {
			if t.version == version {
				t.ring()
			}
		})
	})
	return true
}

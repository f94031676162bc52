//go:build linux && amd64

package exact

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/gob"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
)

// controllerHost is where the controller and the clients run. No node can have that name.
const controllerHost = "*"

// servers is the supervisor's side of the cluster that the controller runs.
type servers struct {
	supervisor *Supervisor
	requests   *gob.Encoder
	// private returns a node's private folders, in the order of their numbers.
	private func(node string) []string

	// printed holds what has not been decoded. Each reply has its size in front.
	printed, whole bytes.Buffer
	replies        *gob.Decoder
	stderr         stdio.Tail
	events         []cluster.Event
	answer         *reply
	err            error
}

type inputWriter struct{ *machine.Input }

func (w inputWriter) Write(data []byte) (int, error) {
	w.Input.Write(data)
	return len(data), nil
}

// StartServers starts the controller, and returns its cluster once the founders are ready.
func (s *Supervisor) StartServers(private func(node string) []string) (cluster.Cluster, error) {
	c := &servers{supervisor: s, private: private}
	c.replies = gob.NewDecoder(&c.whole)
	s.machine.Network.Spare(controllerHost)
	input, err := s.machine.Host(controllerHost).Start(machine.Command{
		Argv: []string{Executable, ControllerCommand}, Env: os.Environ(), Stdout: c.take, Stderr: writeTo(&c.stderr),
		Exited: func(status syscall.WaitStatus) {
			c.err = fmt.Errorf("the exact backend's controller has ended (%s). %s", describeExit(status), stdio.Ending(c.stderr.String()))
			s.Interrupt()
		},
	})
	if err != nil {
		return nil, err
	}
	c.requests = gob.NewEncoder(inputWriter{input})
	_ = c.requests.Encode(Job{Seed: s.Seed, Founders: s.Founders, Stream: s.Stream}) // the pipe takes anything
	if _, err = c.await(); err != nil {
		return nil, err
	}
	for _, node := range s.Founders {
		err = cmp.Or(err, c.follow(node))
	}
	return c, err
}

func hostDir(address netip.Addr) string {
	return filepath.Join(hostsDir, fmt.Sprint(binary.BigEndian.Uint16(address.AsSlice()[2:])))
}

// follow begins once the node is up, so that all which its set-up wrote counts as durable.
func (c *servers) follow(node string) error {
	dir := filepath.Join(hostDir(c.supervisor.machine.Host(node).Address()), "disk")
	return c.supervisor.faults.follow(node, dir, func(path string) string {
		top, rest, _ := strings.Cut(path, "/")
		if top == "data" {
			return filepath.Clean(rest)
		}
		number, rest, _ := strings.Cut(rest, "/")
		if n, _ := strconv.Atoi(number); n >= 1 && n <= len(c.private(node)) {
			return filepath.Join(c.private(node)[n-1], rest)
		}
		return path
	})
}

func (c *servers) take(data []byte) {
	s := c.supervisor
	for c.printed.Write(data); c.printed.Len() >= 4; {
		size := int(binary.BigEndian.Uint32(c.printed.Bytes()))
		if c.printed.Len() < 4+size {
			return
		}
		c.whole.Write(c.printed.Next(4 + size)[4:])
		var r reply
		if err := c.replies.Decode(&r); err != nil {
			c.err = fmt.Errorf("cannot read the exact backend's controller: %w", err)
		}
		for _, line := range r.Logs {
			s.Log(line.Node, s.Now(), line.Text)
		}
		if r.Answers {
			c.answer = &r
		} else if r.Event.Kind != cluster.Idle {
			c.events = append(c.events, r.event())
		}
		if len(r.Logs) == 0 {
			s.Interrupt()
		}
	}
}

// await runs the machine until the controller answers. Its own timeouts see to it that it does.
func (c *servers) await() (reply, error) {
	for c.answer == nil {
		m := c.supervisor.machine
		if err := cmp.Or(m.Err(), c.err); err != nil {
			return reply{}, err
		}
		m.Run(m.Now() + time.Second)
	}
	answer := *c.answer
	c.answer = nil
	return answer, answer.Problem.error()
}

func (c *servers) send(q request) { _ = c.requests.Encode(q) } // the pipe takes anything

func (c *servers) Now() time.Duration { return c.supervisor.Now() }

func (c *servers) Invoke(call cluster.Call) { c.send(request{Orders: []order{{Call: &call}}}) }

func (c *servers) Apply(change cluster.Change) { c.send(request{Orders: []order{{Change: &change}}}) }

func (c *servers) Next(_ context.Context, until time.Duration) cluster.Event {
	if len(c.events) == 0 {
		if err := cmp.Or(c.supervisor.Run(until), c.err); err != nil {
			return cluster.Event{Kind: cluster.Failed, Err: err}
		}
	}
	if len(c.events) == 0 {
		return cluster.Event{}
	}
	event := c.events[0]
	if c.events = c.events[1:]; event.Kind == cluster.Up {
		if err := c.follow(event.Node); err != nil {
			return cluster.Event{Kind: cluster.Failed, Err: err}
		}
	}
	return event
}

func (c *servers) Measure() cluster.Measurements {
	c.send(request{Verb: verbMeasure})
	answer, _ := c.await() // Close reports the error
	return answer.Measured
}

func (c *servers) Close() error {
	c.send(request{Verb: verbClose})
	_, err := c.await()
	return err
}

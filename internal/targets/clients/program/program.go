// Package program runs a user's client program, which speaks JSON lines.
package program

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

const (
	// programPatience is how long a client program may take to start and to answer open.
	programPatience = 30 * time.Second
	// lateReplyPatience is how long one may go on with an operation that has timed out.
	lateReplyPatience = 3 * time.Second
)

// protocol runs one process for each session, on the controller, where no
// fault on the node can touch it. A port there leads to the server's, unless it roams.
type protocol struct {
	*Settings
	target   client.Target
	listener net.Listener
	// closing ends with the protocol, and retiring counts the processes that owe a reply.
	closing  context.Context
	cancel   context.CancelFunc
	retiring sync.WaitGroup

	mu sync.Mutex
	// spare holds processes whose sessions have ended. A program can be slow to start,
	// so a new session takes one of these, and has it open a new connection.
	spare []*child
}

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	p := &protocol{Settings: s, target: target}
	p.closing, p.cancel = context.WithCancel(context.Background())
	if s.Roam {
		return p, nil
	}
	var err error
	if p.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return nil, err
	}
	go p.forward()
	return p, nil
}

func (p *protocol) forward() {
	for {
		near, err := p.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(10 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		go func() {
			if far, err := p.target.Dial(p.closing, p.target.Address(p.Port)); err == nil {
				agent.Splice(near, far)
			}
			near.Close()
		}()
	}
}

func (p *protocol) OpenPatience() time.Duration { return programPatience }

func (p *protocol) process() (*child, error) {
	for {
		p.mu.Lock()
		last := len(p.spare) - 1
		if last < 0 {
			p.mu.Unlock()
			return startProgram(p.Settings, p.target)
		}
		process := p.spare[last]
		p.spare = p.spare[:last]
		p.mu.Unlock()
		if process.running() {
			return process, nil
		}
		process.kill()
	}
}

// knock reports whether the node's server accepts connections.
func (p *protocol) knock(ctx context.Context) error {
	conn, err := p.target.Dial(ctx, p.target.Address(p.Port))
	if err == nil {
		conn.Close()
	}
	return err
}

// whereabouts are the value of the request open.
type whereabouts struct {
	Node string `json:"node"`
	Host string `json:"host"`
	Port int    `json:"port"`
	// Nodes holds every node's address by its name, for a program that roams.
	Nodes map[string]string `json:"nodes,omitempty"`
}

func (p *protocol) whereabouts() whereabouts {
	self := p.target.Values.Self
	if !p.Roam {
		return whereabouts{Node: self.Name, Host: "127.0.0.1", Port: p.listener.Addr().(*net.TCPAddr).Port}
	}
	nodes := map[string]string{}
	for _, node := range p.target.Values.Members {
		nodes[node.Name] = node.Address
	}
	return whereabouts{self.Name, self.Address, int(p.Port), nodes}
}

func (p *protocol) Open(ctx context.Context) (client.Session, error) {
	// The forwarded port accepts any connection, so only this can tell that the server does not.
	if !p.Roam {
		if err := p.knock(ctx); err != nil {
			return nil, err
		}
	}
	process, err := p.process()
	if err != nil {
		return nil, client.Mistake{Err: fmt.Errorf("cannot run the client program: %w", err)}
	}
	s := &session{protocol: p, process: process}
	answer, err := process.ask(ctx, workloads.Op{F: "open", Value: history.Of(p.whereabouts())})
	switch {
	case errors.Is(err, errProgramEnded):
		err = fmt.Errorf("%w. %s", err, process.ending())
	case err != nil:
		err = fmt.Errorf("the client program did not answer open; does it flush its output after each line? %s", process.ending())
	case answer.Outcome != history.OK:
		err = fmt.Errorf("the client program could not connect: %s", answer.Error)
	default:
		return s, nil
	}
	s.Close()
	return nil, err
}

// Probe gives up at once on a program that cannot even start.
func (p *protocol) Probe(ctx context.Context) error {
	if p.Roam { // it might connect to another node
		if err := p.knock(ctx); err != nil {
			return err
		}
	}
	s, err := p.Open(ctx)
	if errors.Is(err, errProgramEnded) {
		return client.Mistake{Err: fmt.Errorf("%w\nA client program that cannot connect yet must answer open with the type fail", err)}
	}
	if err == nil {
		s.Close()
	}
	return err
}

// Close is called once every session has been closed.
func (p *protocol) Close() error {
	p.cancel()
	p.retiring.Wait()
	for _, process := range p.spare {
		process.kill()
	}
	if p.Roam {
		return nil
	}
	return p.listener.Close()
}

type session struct {
	protocol *protocol
	process  *child
	// spent is set after an info, when the program's connection may be in any state.
	spent bool
}

func (s *session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	answer, err := s.process.ask(ctx, op)
	if s.spent = answer.Outcome == history.Info; errors.Is(err, errProgramEnded) {
		s.protocol.target.Complain(stdio.Problem{
			Kind: stdio.EndedEarly, Text: fmt.Sprintf("ended in the middle of a %s, which counts as info. %s", op.F, s.process.ending()),
		})
	}
	return answer, err
}

func (s *session) Alive() bool { return !s.spent && s.process.running() }

func (s *session) Close() {
	p := s.protocol
	retire := func() {
		ctx, cancel := context.WithTimeout(p.closing, lateReplyPatience)
		defer cancel()
		if s.process.owesReply {
			if _, err := s.process.await(ctx); err != nil {
				s.process.kill()
				return
			}
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.spare = append(p.spare, s.process)
	}
	if s.process.owesReply {
		p.retiring.Go(retire)
	} else {
		retire()
	}
}

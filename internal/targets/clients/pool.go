package clients

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// connectPatience bounds a connection for an operation that never times out.
const connectPatience = 10 * time.Second

// Pool holds the sessions of one node's clients. It is safe for concurrent use.
type Pool struct {
	protocol client.Protocol
	ctx      context.Context
	cancel   context.CancelFunc
	// busy counts the sessions that are being opened or used.
	busy sync.WaitGroup

	mu sync.Mutex
	// slots holds, by the client's place, the sessions that are not in use.
	slots map[int]*slot
}

type slot struct {
	opened  chan struct{}
	session client.Session
	err     error
	// life is the node's when the session was opened.
	life context.Context
}

// NewPool returns the clients of one node.
func NewPool(config spec.Client, target Target) (*Pool, error) {
	protocol, err := NewProtocol(config, target)
	if err != nil {
		return nil, err
	}
	p := &Pool{protocol: protocol, slots: map[int]*slot{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p, nil
}

// Do performs an operation for the client in a place. The context lasts as long as
// the node's life, and no session outlasts it. The error is a Mistake.
func (p *Pool) Do(life context.Context, place int, op workloads.Op) (wire.Answer, error) {
	if !p.enter() {
		return client.Refused("the node is gone"), nil
	}
	defer p.busy.Done()
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	patience := connectPatience
	if op.Timeout > 0 {
		defer time.AfterFunc(op.Timeout, cancel).Stop()
		patience = op.Timeout
	}
	s, err := p.take(ctx, life, place, patience)
	if err != nil {
		return client.Refused("not sent: " + err.Error()), mistakeIn(err)
	}
	answer, err := s.session.Do(ctx, op)
	if err == nil {
		p.putBack(place, s)
		return answer, nil
	}
	s.session.Close()
	switch {
	case ctx.Err() != nil:
		return client.Unsure("timeout"), nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return client.Unsure("the connection closed before an answer came"), nil
	}
	return client.Unsure(err.Error()), mistakeIn(err)
}

func mistakeIn(err error) error {
	if mistake, found := errors.AsType[Mistake](err); found {
		return mistake
	}
	return nil
}

// enter counts one more user, unless the pool has closed.
func (p *Pool) enter() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return false
	}
	p.busy.Add(1)
	return true
}

// take leaves a session that is still opening in its slot, for the client's next operation.
func (p *Pool) take(ctx, life context.Context, place int, patience time.Duration) (*slot, error) {
	for ctx.Err() == nil {
		s, fresh := p.slotAt(life, place, patience)
		select {
		case <-s.opened:
		case <-ctx.Done():
			continue
		}
		p.mu.Lock()
		ours := p.slots[place] == s
		if ours {
			delete(p.slots, place)
		}
		p.mu.Unlock()
		switch {
		case !ours:
		case s.err != nil && (fresh || mistakeIn(s.err) != nil):
			return nil, s.err
		case s.err != nil:
		case fresh || s.life.Err() == nil && s.session.Alive():
			return s, nil
		default:
			s.session.Close()
		}
	}
	return nil, errors.New("no connection in time")
}

func (p *Pool) slotAt(life context.Context, place int, patience time.Duration) (s *slot, fresh bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.slots[place]; s != nil {
		return s, false
	}
	s = &slot{opened: make(chan struct{}), life: life}
	p.slots[place] = s
	p.busy.Go(func() {
		defer close(s.opened)
		ctx, cancel := context.WithTimeout(p.ctx, p.openPatience(patience))
		defer cancel()
		s.session, s.err = p.protocol.Open(ctx)
	})
	return s, true
}

func (p *Pool) openPatience(usual time.Duration) time.Duration {
	if slow, ok := p.protocol.(client.SlowOpener); ok {
		return slow.OpenPatience()
	}
	return usual
}

func (p *Pool) putBack(place int, s *slot) {
	p.mu.Lock()
	taken := p.slots[place] != nil
	if !taken {
		p.slots[place] = s
	}
	p.mu.Unlock()
	if taken {
		s.session.Close()
	}
}

// Probe returns nil if the node is ready for clients.
func (p *Pool) Probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, p.openPatience(probePatience))
	defer cancel()
	if prober, ok := p.protocol.(client.Prober); ok {
		return prober.Probe(ctx)
	}
	s, err := p.protocol.Open(ctx)
	if err == nil {
		s.Close()
	}
	return err
}

// probePatience is short, as a server may sit on a request that came too early.
const probePatience = 2 * time.Second

// Leader returns who leads as the node sees it, if the client can tell. A higher term is newer.
func (p *Pool) Leader(ctx context.Context) (name string, term uint64) {
	if finder, ok := p.protocol.(client.LeaderFinder); ok {
		return finder.Leader(ctx)
	}
	return "", 0
}

// Close ends every operation and session.
func (p *Pool) Close() {
	p.mu.Lock()
	p.cancel()
	p.mu.Unlock()
	p.busy.Wait()
	for _, s := range p.slots {
		if s.err == nil {
			s.session.Close()
		}
	}
	if closer, ok := p.protocol.(io.Closer); ok {
		closer.Close()
	}
}

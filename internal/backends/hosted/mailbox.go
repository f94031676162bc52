package hosted

import (
	"context"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
)

// A mailbox is an unbounded queue of events, from any goroutine to the run loop. A
// channel would not do: a writer may hold a node's lock, and so must never wait.
type mailbox struct {
	wake  chan struct{}
	timer *time.Timer
	// batch is what the reader has fetched, and next its place in that.
	batch []cluster.Event
	next  int

	mu      sync.Mutex
	pending []cluster.Event
}

func newMailbox() *mailbox {
	return &mailbox{wake: make(chan struct{}, 1), timer: time.NewTimer(0)}
}

func (m *mailbox) put(event cluster.Event) {
	m.mu.Lock()
	m.pending = append(m.pending, event)
	m.mu.Unlock()
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// take returns an Idle event at the deadline, or when ctx ends.
func (m *mailbox) take(ctx context.Context, deadline time.Time) cluster.Event {
	for m.next == len(m.batch) {
		clear(m.batch)
		m.mu.Lock()
		m.batch, m.pending, m.next = m.pending, m.batch[:0], 0
		m.mu.Unlock()
		if len(m.batch) > 0 {
			break
		}
		m.timer.Reset(time.Until(deadline))
		select {
		case <-m.wake:
		case <-m.timer.C:
			return cluster.Event{}
		case <-ctx.Done():
			return cluster.Event{}
		}
	}
	m.next++
	return m.batch[m.next-1]
}

// A sequence runs jobs in the background, one at a time, in the order given.
type sequence struct {
	mu   sync.Mutex
	last chan struct{}
}

// add returns a channel that yields the job's error.
func (s *sequence) add(work *sync.WaitGroup, job func() error) <-chan error {
	s.mu.Lock()
	defer s.mu.Unlock()
	before, done, result := s.last, make(chan struct{}), make(chan error, 1)
	s.last = done
	work.Go(func() {
		defer close(done)
		if before != nil {
			<-before
		}
		result <- job()
	})
	return result
}

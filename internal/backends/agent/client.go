package agent

import (
	"bufio"
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

const (
	greetingTimeout = 30 * time.Second
	setupTimeout    = 2 * time.Minute
	maxNoiseBytes   = 1 << 20
	// quitTimeout leaves time for tear-down commands.
	quitTimeout = teardownTimeout + 2*patience
)

// Handlers take what an agent sends. Neither may call the Client and wait.
type Handlers struct {
	// Event is called in the order in which things happened, and ahead of the return
	// of any call that came after them.
	Event func(Event)
	Log   func(at time.Duration, line string)
}

// Client is the controller's end. It is safe for concurrent use, and the agent
// obeys calls in the order in which they were made, except that Input overtakes.
type Client struct {
	// Place is set by Connect.
	Place Place

	host     backend.Host
	handlers Handlers
	session  *yamux.Session
	out      *outbox
	clock    hostClock
	logEnded chan struct{}
	ended    chan struct{}

	mu       sync.Mutex
	waiting  []chan answer
	quitting bool
	err      error
}

// Connect takes over a host, whose run began at epoch. On failure it releases the host.
func Connect(ctx context.Context, host backend.Host, epoch time.Time, setup Setup, handlers Handlers) (*Client, error) {
	c := &Client{host: host, handlers: handlers, logEnded: make(chan struct{}), ended: make(chan struct{})}
	if err := c.open(ctx); err != nil {
		host.Stream.Close()
		return nil, errors.Join(c.withStderr(err), host.Release())
	}
	ctx, cancel := context.WithTimeoutCause(ctx, setupTimeout, fmt.Errorf("the agent did not set its host up within %v", setupTimeout))
	defer cancel()
	hostEpoch, err := c.clock.synchronise(ctx, c, epoch)
	if err == nil {
		var a answer
		a, err = c.call(ctx, command{Verb: verbSetup, Setup: describeHost(host, setup, hostEpoch)})
		c.Place = a.Place
	}
	if err != nil {
		_ = c.Close() // the first error says more
		return nil, err
	}
	return c, nil
}

func describeHost(host backend.Host, setup Setup, epoch int64) *hostSetup {
	described := &hostSetup{
		Setup: setup, Kind: host.Kind, Address: host.Address, Dir: host.Dir, Fence: host.Fence,
		Uploads: slices.Collect(maps.Values(host.Paths)), Withheld: host.Withheld, SparePorts: host.SparePorts, Epoch: epoch,
	}
	if host.Image != nil {
		described.Image = *host.Image
	}
	return described
}

func (c *Client) open(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTimeout, fmt.Errorf("it was silent for %v", greetingTimeout))
	defer cancel()
	defer context.AfterFunc(ctx, func() { c.host.Stream.Close() })()
	in := bufio.NewReader(c.host.Stream)
	if err := readGreeting(in); err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return fmt.Errorf("the agent did not start: %w", err)
	}
	stream := &watchedStream{Reader: in, WriteCloser: c.host.Stream}
	var err error
	if c.session, err = yamux.Client(stream, muxConfig()); err != nil {
		return err
	}
	control, err := c.session.Open()
	if err != nil {
		return err
	}
	log, err := c.session.Open()
	if err != nil {
		return err
	}
	c.out = newOutbox(control)
	go c.readEvents(control)
	go c.readLog(log)
	go func() {
		if stream.fallsSilent(c.ended, func() { go c.clock.check(c) }) {
			c.end(fmt.Errorf("it was silent for %v", patience))
		}
	}()
	return nil
}

// readGreeting skips what a login shell prints first.
func readGreeting(in *bufio.Reader) error {
	var noise stdio.Tail
	for read := 0; read < maxNoiseBytes; {
		line, err := in.ReadSlice('\n')
		if _, theirs, found := strings.Cut(string(line), greeting); found {
			if theirs != version+"\n" {
				return fmt.Errorf("it speaks protocol %s, not %s; use the same version of faultline at both ends",
					text.Printable(strings.TrimSpace(theirs)), version)
			}
			return nil
		}
		read += len(line)
		_, _ = noise.Write(line)
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			break
		}
	}
	if noise.String() == "" {
		return errors.New("it exited")
	}
	return fmt.Errorf("in place of its greeting came:\n%s", &noise)
}

func (c *Client) withStderr(err error) error {
	if c.host.Stderr != nil {
		if stderr := strings.TrimSpace(c.host.Stderr()); stderr != "" {
			return fmt.Errorf("%w; it said: %s", err, text.Printable(stderr))
		}
	}
	return err
}

func (c *Client) readEvents(control io.Reader) {
	for decoder := gob.NewDecoder(control); ; {
		var event Event
		if decoder.Decode(&event) != nil {
			c.end(errors.New("its connection closed"))
			return
		}
		if event.Kind != answered {
			c.handlers.Event(event)
			continue
		}
		c.mu.Lock()
		if len(c.waiting) > 0 && event.Answer != nil {
			c.waiting[0] <- *event.Answer
			c.waiting = c.waiting[1:]
		}
		c.mu.Unlock()
	}
}

func (c *Client) readLog(log io.Reader) {
	defer close(c.logEnded)
	for decoder := gob.NewDecoder(log); ; {
		var chunk logChunk
		if decoder.Decode(&chunk) != nil {
			return
		}
		if chunk.Process != "" {
			chunk.Process = "[" + chunk.Process + "] "
		}
		for line := range bytes.Lines(chunk.Lines) {
			c.handlers.Log(chunk.At, chunk.Process+string(bytes.TrimRight(line, "\r\n")))
		}
	}
}

func (c *Client) end(why error) {
	c.mu.Lock()
	first, expected := c.err == nil, c.quitting
	if first {
		c.err = c.withStderr(fmt.Errorf("the agent is gone: %w", why))
		close(c.ended)
	}
	c.mu.Unlock()
	if first && !expected {
		c.session.Close()
		c.handlers.Event(Event{Kind: Lost, Text: c.err.Error()})
	}
}

func (c *Client) call(ctx context.Context, cmd command) (answer, error) {
	reply := make(chan answer, 1)
	c.mu.Lock()
	c.waiting = append(c.waiting, reply)
	c.out.send(cmd)
	c.mu.Unlock()
	select {
	case a := <-reply:
		return a, a.error()
	case <-ctx.Done():
		return answer{}, context.Cause(ctx)
	case <-c.ended:
		if len(reply) == 0 {
			return answer{}, c.err
		}
		a := <-reply
		return a, a.error()
	}
}

func (a answer) error() error {
	if a.Err == "" {
		return nil
	}
	if a.Printed != "" {
		return &CommandError{a.Err, a.Printed}
	}
	return errors.New(a.Err)
}

func (c *Client) do(ctx context.Context, cmd command) error {
	_, err := c.call(ctx, cmd)
	return err
}

// Input hands a line to a node that speaks JSON lines, if it is running. It never waits.
func (c *Client) Input(line []byte) { c.out.send(command{Verb: verbInput, Line: line}) }

// Install writes files, and names the commands that the agent runs as it exits,
// even if the controller has vanished by then.
func (c *Client) Install(ctx context.Context, files []File, teardown []Process) error {
	return c.do(ctx, command{Verb: verbInstall, Files: files, Processes: teardown})
}

// Write writes files in the working folder, over any of the same names.
func (c *Client) Write(ctx context.Context, files []File) error {
	return c.do(ctx, command{Verb: verbWrite, Files: files})
}

// SetUser hands the node's folders to a user, given as USER or USER:GROUP by name
// or number. From then on, every process that is not Privileged runs as that user.
func (c *Client) SetUser(ctx context.Context, user string) error {
	return c.do(ctx, command{Verb: verbUser, User: user})
}

// SetPeers says who the other nodes are, so that their names resolve, and makes
// each link from them as its In says.
func (c *Client) SetPeers(ctx context.Context, peers []relay.Peer) error {
	return c.do(ctx, command{Verb: verbPeers, Peers: peers})
}

// SetClock sets the clock of the node's processes, present and future.
func (c *Client) SetClock(ctx context.Context, clock nemesis.Clock) error {
	return c.do(ctx, command{Verb: verbClock, Clock: clock})
}

// Start starts a node that is down. One that speaks JSON lines reads init first.
func (c *Client) Start(ctx context.Context, processes []Process, init []byte) error {
	return c.do(ctx, command{Verb: verbStart, Processes: processes, Line: init})
}

// Kill returns once every process is gone, and all that they printed has been handled.
func (c *Client) Kill(ctx context.Context) error { return c.do(ctx, command{Verb: verbKill}) }

// Pause stops every process.
func (c *Client) Pause(ctx context.Context) error { return c.do(ctx, command{Verb: verbPause}) }

// Resume undoes Pause.
func (c *Client) Resume(ctx context.Context) error { return c.do(ctx, command{Verb: verbResume}) }

// RecentLog returns the latter part of the log, as it was printed.
func (c *Client) RecentLog(ctx context.Context) string {
	a, _ := c.call(ctx, command{Verb: verbTail})
	return a.Text
}

// Tail returns the last few lines of the log, as stdio.Tail does.
func (c *Client) Tail(ctx context.Context) string {
	var tail stdio.Tail
	_, _ = io.WriteString(&tail, c.RecentLog(ctx))
	return tail.String()
}

// ClockError returns how far the host's idea of the run's time may be from the controller's.
func (c *Client) ClockError() time.Duration { return time.Duration(c.clock.worst.Load()) }

// Close has the agent clean up and exit, and releases the host.
func (c *Client) Close() error {
	c.mu.Lock()
	gone := c.err != nil
	c.quitting = true
	c.mu.Unlock()
	var err error
	if !gone {
		ctx, cancel := context.WithTimeout(context.Background(), quitTimeout)
		defer cancel()
		err = c.do(ctx, command{Verb: verbQuit})
		select {
		case <-c.logEnded:
		case <-time.After(patience):
		}
	}
	c.out.queue.Close()
	c.session.Close()
	<-c.logEnded
	return errors.Join(err, c.host.Release())
}

package agent

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/nemesis/network"
)

const (
	// flushPatience is how long a leaving host waits for its node's last messages to go.
	flushPatience  = 500 * time.Millisecond
	commandBacklog = 1024
)

// An agent is the state of the process on a host. Most of it is nil until setUp.
type agent struct {
	out    *outbox
	log    *logger
	stalls StallMeter
	// stopped closes when the agent is about to exit.
	stopped chan struct{}
	// listening is the node once it has first started. Input reaches it through this, without waiting for mu.
	listening atomic.Pointer[node]
	// user is whom the node runs as, if not the agent's own.
	user atomic.Pointer[user]

	// mu is held through each command, and through cleaning up.
	mu       sync.Mutex
	cleaned  bool
	epoch    time.Time
	setup    *hostSetup
	view     *view
	names    *hostsFile
	folder   *folder
	disk     dataDisk
	shaper   *network.Shaper
	holder   network.Mechanism
	links    network.State
	peers    []relay.Peer
	skew     *clock.Skew
	relay    *relay.Relay
	tree     *tree
	node     *node
	teardown []Process
}

// Serve is the agent. It takes over the process's children and signals, so the
// process must do nothing else and must exit when Serve returns.
func Serve(in io.Reader, out io.WriteCloser) error {
	// Catching these, unlike ignoring them, is not passed on to children.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	if _, err := io.WriteString(out, greeting+version+"\n"); err != nil {
		return err
	}
	stream := &watchedStream{Reader: in, WriteCloser: out}
	session, err := yamux.Server(stream, muxConfig())
	if err != nil {
		return err
	}
	a := &agent{stopped: make(chan struct{})}
	ended := make(chan error, 2)
	go func() { ended <- a.readCommands(session) }()
	go func() {
		// Its own heartbeat keeps a slow command from passing for silence.
		if stream.fallsSilent(a.stopped, func() { go func() { _, _ = session.Ping() }() }) {
			ended <- fmt.Errorf("the controller was silent for %v", patience)
		}
	}()
	select {
	case err = <-ended:
	case <-ctx.Done():
		err = errors.New("the agent was told to stop by a signal")
	}
	close(a.stopped)
	a.mu.Lock()
	defer a.mu.Unlock()
	return errors.Join(err, a.cleanUp())
}

// readCommands passes commands on to be obeyed, until the controller hangs up.
func (a *agent) readCommands(session *yamux.Session) error {
	control, err := session.Accept()
	if err != nil {
		return err
	}
	log, err := session.Accept()
	if err != nil {
		return err
	}
	a.mu.Lock()
	a.out = newOutbox(control)
	a.log = newLogger(a, log)
	a.mu.Unlock()
	go a.acceptStreams(session)
	commands := make(chan command, commandBacklog)
	defer close(commands)
	go a.obeyAll(commands)
	for decoder := gob.NewDecoder(control); ; {
		var cmd command
		if decoder.Decode(&cmd) != nil {
			return nil
		}
		if cmd.Verb != verbInput {
			commands <- cmd
		} else if n := a.listening.Load(); n != nil {
			n.input(cmd.Line) // at once, or a slow change would delay clients
		}
	}
}

func (a *agent) obeyAll(commands <-chan command) {
	for cmd := range commands {
		a.mu.Lock()
		reply, err := a.obey(cmd)
		a.mu.Unlock()
		if err != nil {
			reply.Err = err.Error()
		}
		a.out.send(Event{Answer: &reply})
	}
}

func (a *agent) obey(cmd command) (answer, error) {
	switch {
	case cmd.Verb == verbPing:
		return answer{Clock: time.Now().UnixNano(), Text: bootID()}, nil
	case cmd.Verb == verbQuit:
		defer a.log.close()
		return answer{}, a.cleanUp()
	case a.cleaned:
		return answer{}, errors.New("the agent is exiting")
	case cmd.Verb == verbSetup:
		place, err := a.setUp(cmd.Setup)
		return answer{Place: place}, err
	case a.node == nil:
		return answer{}, errors.New("the agent has not been set up")
	case cmd.Verb == verbDisk:
		report, err := a.obeyDisk(cmd.Disk)
		return answer{Disk: report}, err
	case cmd.Verb == verbTail:
		recent, _ := a.log.recentText()
		return answer{Text: recent}, nil
	}
	return answer{}, a.act(cmd)
}

func (a *agent) act(cmd command) error {
	switch cmd.Verb {
	case verbInstall:
		a.teardown = cmd.Processes
		return a.folder.write(cmd.Files, a.user.Load())
	case verbWrite:
		return a.folder.write(cmd.Files, a.user.Load())
	case verbUser:
		return a.setUser(cmd.User)
	case verbPeers:
		return a.setPeers(cmd.Peers)
	case verbClock:
		if a.skew == nil {
			return errors.New("the run did not ask for clock faults at its start")
		}
		return a.skew.Set(cmd.Clock)
	case verbStart:
		// Stalls before the first start delay nothing that the test measures.
		if a.listening.Swap(a.node) == nil {
			go a.measure()
		}
		return a.node.start(cmd.Processes, cmd.Line)
	case verbKill:
		return a.node.kill()
	case verbPause:
		return a.node.pause()
	case verbResume:
		return a.node.resume()
	}
	return nil
}

// now returns the time in the run.
func (a *agent) now() time.Duration { return time.Since(a.epoch) }

// reportTraffic must precede each change of the links, which resets the counts.
func (a *agent) reportTraffic() error {
	if len(a.peers) == 0 || a.shaper == nil {
		return nil
	}
	traffic, err := a.traffic(a.peers)
	if len(traffic) > 0 {
		a.out.send(Event{Kind: Counted, Traffic: traffic})
	}
	return err
}

func (a *agent) setPeers(peers []relay.Peer) error {
	if err := a.reportTraffic(); err != nil {
		return err
	}
	a.peers = peers
	links := network.State{}
	for _, peer := range peers {
		links[peer.Address.Addr()] = peer.In
	}
	if a.shaper != nil && !maps.Equal(links, a.links) {
		if err := a.shaper.Set(links); err != nil {
			return err
		}
		a.links = links
	}
	if a.relay != nil {
		a.relay.SetPeers(peers)
	}
	return a.names.update(peers)
}

// measure sends the gauges regularly, and at once when a worst case gets worse.
func (a *agent) measure() {
	var last Gauges
	var lastAt time.Duration
	a.stalls.Watch(a.stopped, func() {
		if a.node.delay() > last.Delay || a.stalls.Worst() > last.Stall || a.now() >= lastAt+ReportEvery {
			last, lastAt = a.report(), a.now()
		}
	})
}

func (a *agent) report() Gauges {
	g := Gauges{Delay: a.node.delay(), Stall: a.stalls.Worst(), Sent: int(a.node.sent.Load()), Dropped: int(a.node.dropped.Load())}
	if a.relay != nil {
		g.Dropped += a.relay.Dropped()
		g.Tallies = a.relay.Tallies(LossGrace + g.Delay)
	}
	a.out.send(Event{Kind: Measured, Gauges: &g})
	return g
}

// cleanUp undoes whatever has been done so far. Healing comes first, since it
// matters most and nothing can hold it up.
func (a *agent) cleanUp() error {
	if a.cleaned {
		return nil
	}
	a.cleaned = true
	var problems []error
	if a.shaper != nil {
		problems = append(problems, a.reportTraffic(), a.shaper.Close())
	}
	if a.node != nil {
		problems = append(problems, a.node.kill())
		a.tearDown()
		problems = append(problems, a.tree.kill())
		a.report()
	}
	if a.relay != nil {
		a.relay.Flush(flushPatience)
		a.relay.Close()
	}
	if a.skew != nil {
		problems = append(problems, a.skew.Close())
	}
	if a.view != nil {
		a.view.release()
	}
	if a.folder != nil {
		problems = append(problems, a.disk.close(), RemoveFolder(a.folder.top))
	}
	return errors.Join(problems...)
}

// tearDown only warns of a failure, which must not cost the run its verdict.
func (a *agent) tearDown() {
	ctx, cancel := context.WithTimeoutCause(context.Background(), teardownTimeout, fmt.Errorf("it took over %v", teardownTimeout))
	defer cancel()
	for _, command := range a.teardown {
		if _, err := a.run(ctx, command); err != nil {
			a.out.send(Event{Kind: Warned, Text: "teardown failed: " + err.Error()})
		}
	}
}

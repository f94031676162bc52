package hosted

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/diagnosis"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
)

// errStopped is the cause of a life's end when the node was killed by the run, or halted on purpose.
var errStopped = errors.New("the node was stopped")

// A life runs from a start until the node is down. Its node's lock guards it.
type life struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// founding marks a founder's first life, which begins before the run loop does.
	founding bool
	up       bool
	// early keeps the events that come before the node is up.
	early []cluster.Event

	// Under a Supervisor, restartIn takes the delay of each restart that falls due,
	// and exits counts them. lastExit says how the processes last ended.
	restartIn chan time.Duration
	exits     int
	lastExit  string
}

func (n *Node) isUp() bool { return n.life != nil && n.life.up }

func (n *Node) lifeIfUp() *life {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.isUp() {
		return nil
	}
	return n.life
}

// Emit hands the run loop an event at this node, unless the node is down.
func (n *Node) Emit(event cluster.Event) {
	event.Node = n.Name
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isUp() {
		n.cluster.emit(event)
	} else if n.life != nil {
		n.life.early = append(n.life.early, event)
	}
}

// Fail ends the run with an error, or the node's start if that is under way.
func (n *Node) Fail(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.life != nil && !n.life.up {
		n.life.cancel(err)
	}
	n.cluster.emit(cluster.Event{Kind: cluster.Failed, Err: err})
}

// Complain reports a mistake of a program that speaks JSON lines. A fatal one ends the
// run, and each other kind is a warning, given once.
func (n *Node) Complain(who string, problem stdio.Problem) {
	if problem.Fatal() {
		n.Fail(errors.New(who + " " + problem.Text))
	} else if n.cluster.isFirstWarning(problem.Kind) {
		n.Warn(who + " " + problem.Text)
	}
}

// Warn tells the user something, whether the node is up or not.
func (n *Node) Warn(warning string) {
	n.cluster.emit(cluster.Event{Kind: cluster.Warned, Node: n.Name, Text: warning})
}

func (c *Cluster) isFirstWarning(kind stdio.ProblemKind) bool {
	_, told := c.warnedOf.LoadOrStore(kind, true)
	return !told
}

// start begins a life, unless the node has one, and returns once the node is up.
func (n *Node) start(ctx context.Context) error {
	l := &life{restartIn: make(chan time.Duration, 1)}
	n.mu.Lock()
	if n.life != nil {
		n.mu.Unlock()
		return nil
	}
	l.ctx, l.cancel = context.WithCancelCause(n.cluster.ctx)
	n.life, n.paused = l, false
	n.lives++
	l.founding = n.Founder && n.lives == 1
	n.mu.Unlock()
	if supervisor, ok := n.driver.(Supervisor); ok {
		n.cluster.work.Go(func() { n.supervise(l, supervisor) })
	}

	stop := context.AfterFunc(ctx, func() { l.cancel(context.Cause(ctx)) })
	err := n.driver.Start(l.ctx)
	stop()

	n.mu.Lock()
	defer n.mu.Unlock()
	switch cause := context.Cause(l.ctx); {
	case n.life != l && (!l.founding || errors.Is(cause, errStopped)):
		// The node stopped while it was starting. That is no failure of the set-up if it
		// halted on purpose, or if the run is under way, when it is a finding. The loop
		// learns of it from the last of the early events.
	case cause != nil:
		return cause
	case err != nil && l.exits > 0:
		return fmt.Errorf("%s did not start: it kept exiting (%d times, last when %s), and %w", n.Name, l.exits, l.lastExit, err)
	case err != nil:
		return fmt.Errorf("%s did not start: %w", n.Name, err)
	}
	if !l.founding {
		n.cluster.emit(cluster.Event{Kind: cluster.Up, Node: n.Name})
	}
	for _, event := range l.early {
		n.cluster.emit(event)
	}
	l.up, l.early = true, nil
	return nil
}

func (n *Node) kill(ctx context.Context) error {
	if err := n.Agent.Kill(ctx); err != nil {
		return n.blame(err)
	}
	n.end(errStopped, cluster.Event{Kind: cluster.Down})
	return nil
}

// end closes the node's life, if it has one. The run loop gets the last event, unless that is the zero Event.
func (n *Node) end(cause error, last cluster.Event) {
	last.Node = n.Name
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.life
	if l == nil {
		return
	}
	n.life = nil
	if !l.up {
		l.early = append(l.early, last)
	} else if last.Kind != cluster.Idle {
		n.cluster.emit(last)
	}
	l.cancel(cause)
}

// exited handles a node whose processes have ended by themselves.
func (n *Node) exited(exit agent.Event) {
	if n.handOverExit(exit) {
		return
	}
	property, headline := cluster.NodeExit, n.Name+" stopped by itself: "+exit.Text
	if exit.Kind == agent.Panicked {
		property, headline = cluster.NodePanic, n.Name+" stopped with a "+exit.Text
	}
	n.mu.Lock()
	starting := n.life != nil && n.life.founding && !n.life.up
	n.mu.Unlock()
	found := diagnosis.Read(exit.Log)
	switch {
	case !starting:
		// No line is named as the cause: the set-up has worked, and under faults a healthy node prints such errors too.
		found.Line, found.Advice = "", ""
	case exit.Forked && !found.HasErrors:
		headline += "; if it forks into the background, stop that or set `daemon: true`"
	case exit.Forked && found.Line == "":
		found.Advice = "It left processes running. If that is how it starts, set `daemon: true`."
	}
	if exit.Clean && !exit.Forked && found.Advice == "" {
		found.Advice = n.Role().CleanExitAdvice
	}
	message := found.Explain(headline)
	n.end(errors.New(message), cluster.Event{Kind: cluster.Broke, F: property, Text: message})
}

// handle takes the agent's events, in order.
func (n *Node) handle(event agent.Event) {
	switch event.Kind {
	case agent.Measured:
		n.measured(*event.Gauges)
	case agent.Counted:
		n.cluster.meter.addTraffic(event.Traffic)
	case agent.Halted:
		n.end(errStopped, cluster.Event{Kind: cluster.Halted, Text: event.Text})
	case agent.Exited, agent.Panicked:
		n.exited(event)
	case agent.Matched:
		n.cluster.emit(cluster.Event{
			Kind: cluster.Broke, Node: n.Name, F: cluster.LogPattern,
			Text: fmt.Sprintf("The log of %s has a line that matches `%s`: %s", n.Name, event.Pattern, event.Text),
		})
	case agent.Warned:
		n.Log("faultline: " + event.Text)
		n.Warn(n.Name + ": " + event.Text)
		// Once the cluster is closing, the run loop reads no more events.
		if c := n.cluster; c.ctx.Err() != nil && c.config.Say != nil {
			c.config.Say(c.hide("warning: " + n.Name + ": " + event.Text))
		}
	case agent.Lost:
		n.Fail(n.blame(errors.New(event.Text)))
	default:
		n.mu.Lock()
		listener, listens := n.driver.(Listener)
		n.mu.Unlock()
		if listens {
			listener.Hear(event)
		}
	}
}

func (n *Node) measured(gauges agent.Gauges) {
	n.mu.Lock()
	known := n.link != unconnected
	n.mu.Unlock()
	if known {
		n.cluster.meter.note(n.id, n.cluster.Now(), gauges, n.Agent.ClockError())
	}
}

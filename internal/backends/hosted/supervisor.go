package hosted

import (
	"context"
	"fmt"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/engine/cluster"
)

// SupervisedExit is the history's event for a node that exited, and that its supervisor will restart.
const SupervisedExit = "supervised-exit"

// pausePoll is how often a restart that is due looks whether the node's pause is over.
const pausePoll = 20 * time.Millisecond

// A Supervisor is a driver that restarts its node when that exits, as systemd or
// Docker would. The node stays in one life throughout: to the run loop it is up, and
// clients meet a closed port meanwhile. A crash ends the life, and with it any
// restart that is still due.
type Supervisor interface {
	// RestartDelay returns how long to wait before restarting a node that has exited,
	// cleanly or not. It reports false if the node is to stay down.
	RestartDelay(clean bool) (time.Duration, bool)
	// Relaunch starts the node's processes again, and does not wait for them.
	Relaunch(ctx context.Context) error
}

// handOverExit gives an exit to the node's supervisor, and reports whether that took it.
func (n *Node) handOverExit(exit agent.Event) bool {
	n.mu.Lock()
	supervisor, supervised := n.driver.(Supervisor)
	l := n.life
	n.mu.Unlock()
	if !supervised || l == nil {
		return false
	}
	delay, restarts := supervisor.RestartDelay(exit.Clean)
	if !restarts {
		return false
	}
	n.mu.Lock()
	l.exits++
	l.lastExit = exit.Text
	starting := l.founding && !l.up
	n.mu.Unlock()
	n.Log(fmt.Sprintf("faultline: %s; restarting it in %v", exit.Text, delay))
	if !starting { // until then, exiting is a common way to wait for another node
		n.Emit(cluster.Event{Kind: cluster.Reported, F: SupervisedExit, Value: history.Text(n.cluster.hide(exit.Text))})
		n.Warn(fmt.Sprintf("%s stopped by itself, and its supervisor restarts it: %s", n.Name, exit.Text))
	}
	select {
	case l.restartIn <- delay:
	default: // the agent reports one exit for each launch, so there is always room
	}
	return true
}

// supervise performs the restarts of one life.
func (n *Node) supervise(l *life, supervisor Supervisor) {
	var due <-chan time.Time
	for {
		select {
		case <-l.ctx.Done():
			return
		case delay := <-l.restartIn:
			due = time.After(delay)
		case <-due:
			// As a job of the node's sequence, it cannot come in the middle of a crash or a pause.
			var paused bool
			err := <-n.changes.add(&n.cluster.work, func() error {
				n.mu.Lock()
				paused = n.paused
				n.mu.Unlock()
				if paused || l.ctx.Err() != nil {
					return nil
				}
				return supervisor.Relaunch(l.ctx)
			})
			if paused {
				due = time.After(pausePoll)
			} else if err != nil && l.ctx.Err() == nil {
				n.Fail(fmt.Errorf("cannot restart %s: %w", n.Name, err))
			}
		}
	}
}

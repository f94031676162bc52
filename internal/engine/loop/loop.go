// Package loop is the run loop: the one goroutine that owns the history. It asks
// the workload and the schedule what is due, hands that to the cluster, and takes
// the cluster's next event, never knowing whether time is real.
package loop

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/agenda"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/workloads"
)

const (
	// changeTimeout bounds a change to the cluster, and joinTimeout the founders' joins.
	changeTimeout = 2 * time.Minute
	joinTimeout   = time.Hour
	// interruptGrace bounds the healing of an interrupted run.
	interruptGrace = 5 * time.Second
	maxWarnings    = 20
)

// Config describes one run.
type Config struct {
	Seed     uint64
	Founders []string
	Workload workloads.Workload
	Clients  int
	Rate     float64
	// ActsOn reports whether clients act on a turn.
	ActsOn                    func(turn int) bool
	Duration, Timeout, Settle time.Duration
	Schedule                  nemesis.Schedule
	// Kinds defines every kind in the schedule.
	Kinds nemesis.Table
	// Victims and Served, if set, are the only founders that take faults, and clients.
	Victims, Served []string
	Profile         nemesis.Profile
	// Base is every link when no fault is on.
	Base nemesis.Link
	// Record takes each line of the history. Its error ends the run.
	Record func(history.Op) error
	// Meter, if set, is kept up to date.
	Meter *Meter
}

// TurnLine ties a turn on which a client acted to the index of its invocation.
type TurnLine struct{ Turn, Index int }

type run struct {
	Config
	ctx     context.Context
	cluster cluster.Cluster
	key     random.Key
	agenda  agenda.Queue[func()]
	lines   int
	err     error
	// aborted ends the run early, when there is nothing more to learn from it.
	aborted bool
	// loading holds from the begin line until the load stops, at loadEnd.
	loading, loadOver bool
	begun, loadEnd    time.Duration

	membership
	clients
	faults
	conditions Conditions
}

// Run drives the cluster through a whole run, and returns the turns that clients
// took. When ctx ends it heals the cluster and returns early, without an error.
func Run(ctx context.Context, config Config, nodes cluster.Cluster) ([]TurnLine, error) {
	if config.Meter == nil {
		config.Meter = &Meter{}
	}
	r := &run{Config: config, ctx: ctx, cluster: nodes, key: random.Key(config.Seed).Named("workload")}
	r.initClients()
	r.pending = map[int]func(cluster.Event){}
	r.conditions.notice(r.Base)
	for _, phase := range []func(){r.warmUp, r.load, r.heal, r.settle, r.finish} {
		if !r.stopped() {
			phase()
		}
	}
	if r.conditions.Interrupted = ctx.Err() != nil; r.stopped() && r.err == nil {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), interruptGrace)
		defer cancel()
		r.ctx, r.aborted = grace, false
		r.heal()
	}
	r.conditions.Measurements = nodes.Measure()
	r.conditions.Starved = r.starved()
	r.recordNemesis(events.Measured, history.Of(r.conditions))
	return r.turns, r.err
}

func (r *run) stopped() bool { return r.err != nil || r.aborted || r.ctx.Err() != nil }

func (r *run) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *run) warmUp() {
	r.Meter.enter("joining")
	if r.Base != (nemesis.Link{}) {
		r.Rewire(func() {})
		r.await(func() bool { return len(r.pending) == 0 })
	}
	r.foundCluster()
	deadline := r.cluster.Now() + joinTimeout
	r.await(func() bool { return r.arriving == 0 || r.cluster.Now() > deadline })
}

func (r *run) load() {
	r.Meter.enter("running")
	r.begun, r.loading = r.cluster.Now(), true
	r.loadEnd = r.begun + r.Duration
	r.Meter.begun.Store(int64(r.begun))
	r.recordNemesis(events.Begin, history.Null)
	if beginner, ok := r.Workload.(workloads.Beginner); ok {
		beginner.Begin(r.view(r.key.Named("begin")))
	}
	r.planFault(0)
	r.planTurn(1, r.begun)
	r.sleepUntil(r.loadEnd)
}

func (r *run) heal() {
	r.Meter.enter("healing")
	r.loading, r.loadOver, r.waitingTurns = false, true, nil
	for _, f := range slices.Clone(r.inForce) {
		r.stopFault(f)
	}
	r.await(func() bool { return len(r.pending) == 0 && r.resting == 0 })
}

func (r *run) settle() {
	r.Meter.enter("settling")
	r.await(func() bool { return r.timedCalls == 0 && len(r.pending) == 0 })
	r.sleepUntil(r.cluster.Now() + r.Settle)
	if !r.stopped() {
		r.recordNemesis(history.Settled, history.Null)
	}
}

func (r *run) sleepUntil(t time.Duration) {
	over := false
	r.agenda.Add(t, func() { over = true })
	r.await(func() bool { return over })
}

// await handles events and due work until done holds or the run stops.
func (r *run) await(done func() bool) {
	for !done() && !r.stopped() {
		until, waiting := r.agenda.First()
		if !waiting {
			until = r.cluster.Now() + time.Second
		}
		// At one instant the cluster goes first, so an answer beats its timeout.
		if until >= r.cluster.Now() {
			if event := r.cluster.Next(r.ctx, until); event.Kind != cluster.Idle {
				r.handle(event)
				continue
			}
		}
		if r.agenda.Due(r.cluster.Now()) {
			_, work := r.agenda.Take()
			work()
		}
	}
}

func (r *run) after(d time.Duration, work func()) { r.agenda.Add(r.cluster.Now()+d, work) }

func (r *run) handle(event cluster.Event) {
	switch event.Kind {
	case cluster.Completed:
		if call := r.open[event.ID]; call != nil {
			r.complete(call, event.Outcome, event.Value, event.Text)
		}
	case cluster.Applied:
		r.applied(event)
	case cluster.Reported:
		if name, ok := event.Value.Text(); ok && event.F == events.Leader {
			r.reportedLeader = name
		}
		r.recordEvent(event.Node, event.F, event.Value)
	case cluster.Up:
		r.nodeUp(event.Node)
	case cluster.Down:
		r.nodeDown(event.Node, history.Null)
	case cluster.Halted:
		r.nodeHalted(event.Node, event.Text)
	case cluster.Broke:
		r.recordEvent(event.Node, event.F, history.Text(event.Text))
		if event.F != cluster.LogPattern {
			r.nodeDown(event.Node, history.Text(event.F))
			r.aborted = true
		}
	case cluster.Warned:
		r.warn(event.Text)
	case cluster.Failed:
		r.fail(event.Err)
	}
}

func (r *run) warn(warning string) {
	if len(r.conditions.Warnings) < maxWarnings && !slices.Contains(r.conditions.Warnings, warning) {
		r.conditions.Warnings = append(r.conditions.Warnings, warning)
	}
}

func (r *run) record(line history.Op) {
	line.Index, line.Time = r.lines, r.cluster.Now()
	r.lines++
	r.Meter.now.Store(int64(line.Time))
	if err := r.Record(line); err != nil {
		r.fail(fmt.Errorf("recording the history: %w", err))
	}
	if observer, ok := r.Workload.(workloads.Observer); ok {
		observer.Observe(r.view(r.key.With(uint64(line.Time)).Named(line.Node)), line)
	}
}

func (r *run) recordEvent(node, f string, value history.Value) {
	r.record(history.Op{Type: history.Info, Process: history.Process{Name: node}, Node: node, F: f, Value: value})
}

func (r *run) recordNemesis(f string, value history.Value) {
	r.record(history.Op{Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: f, Value: value})
}

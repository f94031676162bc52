// Package loop is the run loop: the one goroutine that owns the history. It asks
// the workload and the schedule what is due, hands that to the cluster, and takes
// the cluster's next event, never knowing whether time is real.
//
// A run has these phases:
//
//  1. Warm-up: the founders are prepared, and join.
//  2. Load: clients take turns (turns.go) while faults fall due (schedule.go) and strike (faults.go).
//  3. Healing: every fault is stopped.
//  4. Recovery: each kind of operation is tried until it succeeds again (recovery.go).
//  5. Settling: the run waits for a set time, or until the nodes are ready and agree (settle.go).
//  6. The final operations, at every node (final.go).
//
// Nothing here blocks but await. All other waiting is a function put on the agenda.
package loop

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/workloads/workload"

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
	// Traits says how a run of that workload should end.
	Traits  workload.Definition
	Clients int
	// Rate is the mean number of turns a second. With Burst above 1, they come so many times as fast, part of the time.
	Rate, Burst float64
	// ActsOn reports whether clients act on a turn.
	ActsOn            func(turn int) bool
	Duration, Timeout time.Duration
	Ending
	Schedule nemesis.Schedule
	// Kinds defines every kind in the schedule.
	Kinds nemesis.Table
	// Victims and Served, if set, are the only founders that take faults, and clients.
	Victims, Served []string
	Profile         nemesis.Profile
	// Base is every link when no fault is on.
	Base nemesis.Link
	// Record takes each line of the history. Its error ends the run.
	Record func(history.Op) error
	// Rereads has each node read as soon as it has restarted, where updates overwrite.
	Rereads bool
	// Logs must see the nodes' logs, if a log line sets a fault off.
	Logs *LogWatch
	// Meter, if set, is kept up to date.
	Meter *Meter
}

// Ending says how long a run waits for the system after healing.
type Ending struct {
	// Settle is the time before the final operations. Zero waits until the nodes agree.
	Settle time.Duration
	// Patience bounds each wait for the system. Promise, if set, replaces it for recovery.
	Patience, Promise time.Duration
	// AsksReady says that the cluster can tell whether its nodes are ready.
	AsksReady bool
	// Untested ends the run as the releases did that tested no recovery, so that their runs repeat byte for byte.
	Untested bool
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
	// loading holds from the begin line until the load stops. That is at loadEnd, unless
	// faults have had to wait, and never after horizon.
	loading, loadOver       bool
	begun, loadEnd, horizon time.Duration

	membership
	clients
	faults
	queue
	triggers
	service
	recovery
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
	r.conditions.Effects = &Effects{Met: map[int]int{}, Skipped: map[int]string{}}
	r.conditions.notice(r.Base)
	for _, phase := range []func(){r.warmUp, r.load, r.heal, r.recoverFirst, r.settle, r.finish, r.recoverLast} {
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
	if r.conditions.Effects.Called = len(r.kinds) > 0; !r.conditions.Effects.Called {
		r.conditions.MissedTurns = 0 // the workload lets every turn pass anyway
	}
	if r.err != nil {
		r.conditions.Failure = r.err.Error()
	}
	if r.Untested {
		r.conditions.Effects, r.conditions.MissedTurns, r.conditions.WithServices = nil, 0, 0
	}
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
	r.openQueue()
	r.Meter.begun.Store(int64(r.begun))
	r.recordNemesis(events.Begin, history.Null)
	if beginner, ok := r.Workload.(workloads.Beginner); ok {
		beginner.Begin(r.view(r.key.Named("begin")))
	}
	r.planFault(0)
	r.planTurn(1, r.begun)
	r.watchLeader()
	r.sleepUntil(r.loadEnd)
	r.await(func() bool { return r.owed == 0 || r.cluster.Now() >= r.horizon })
}

func (r *run) heal() {
	r.Meter.enter("healing")
	r.loading, r.loadOver, r.waitingTurns = false, true, nil
	r.disarmAll()
	for _, f := range slices.Clone(r.inForce) {
		r.stopFault(f)
	}
	r.await(func() bool { return len(r.pending) == 0 && r.timers == 0 })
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
			r.sawLeader(name)
		}
		r.recordEvent(event.Node, event.F, event.Value)
	case cluster.Up:
		r.nodeUp(event.Node)
	case cluster.Down:
		r.nodeDown(event.Node, history.Null)
	case cluster.Halted:
		r.nodeHalted(event.Node, event.Text)
	case cluster.Broke:
		r.nodeBroke(event)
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

package execute

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/nodes"
)

// hangChecks is how many seconds a node's handler may run. It counts checks, not
// time, so that a suspended laptop does not look like a hung node.
var hangChecks = 20

type simOptions struct {
	sim.Config
	watch func(sent bool, line []byte)
}

// simulate runs the loop on a simulator. It watches from another goroutine, as
// nothing can stop a handler that never returns; such a goroutine is left behind.
func simulate(ctx context.Context, p *resolve.Plan, config loop.Config, options simOptions) ([]loop.TurnLine, error) {
	simConfig := options.Config
	simConfig.Seed, simConfig.Founders = *p.Test.Seed, p.Founders
	simConfig.Node = nodes.Config{Bug: p.Test.Bug, Params: p.Params}
	simConfig.DelayBound, simConfig.Exponential = p.Terms.Profile.Delay, p.Params["latency-dist"] == "exponential"
	simConfig.WallTime, simConfig.Custom = !p.Simulated(), p.Perform
	if p.System != nil {
		simConfig.System = p.System.System
	} else {
		program, err := simProgram(ctx, p, options)
		if err != nil {
			return nil, err
		}
		defer program.Close()
		simConfig.System = program.Nodes()
	}
	simulator := sim.New(simConfig)
	guard := newRecordGuard(config.Record)
	config.Record = guard.record

	type ending struct {
		turns []loop.TurnLine
		err   error
	}
	ended := make(chan ending, 1)
	go func() {
		var e ending
		defer func() {
			if cause := recover(); cause != nil {
				e.err = fmt.Errorf("the workload or the harness panicked on seed %d: %v\n%s", *p.Test.Seed, cause, debug.Stack())
			}
			_ = simulator.Close()
			ended <- e
		}()
		simulator.Start(ctx)
		e.turns, e.err = loop.Run(ctx, config, simulator)
	}()

	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var lastCount uint64
	for stuck := 0; ; {
		select {
		case e := <-ended:
			return e.turns, e.err
		case <-ticker.C:
		}
		node, count := simulator.Busy()
		if stuck++; node == "" || count != lastCount || p.Test.Program != nil {
			stuck, lastCount = 0, count
		}
		if stuck >= hangChecks {
			return nil, guard.abandon(node, fmt.Sprintf("%s loops without time passing: one of its handlers has not returned.", node))
		}
	}
}

// recordGuard lets the watcher take the history over from a hung run.
type recordGuard struct {
	lock chan struct{}
	next func(history.Op) error
	last history.Op
}

func newRecordGuard(next func(history.Op) error) *recordGuard {
	return &recordGuard{lock: make(chan struct{}, 1), next: next, last: history.Op{Index: -1}}
}

func (g *recordGuard) record(line history.Op) error {
	g.lock <- struct{}{}
	defer func() { <-g.lock }()
	g.last = line
	return g.next(line)
}

// abandon keeps the lock, so that the hung run can never write again.
func (g *recordGuard) abandon(node, message string) error {
	g.lock <- struct{}{}
	return g.next(history.Op{
		Index: g.last.Index + 1, Time: g.last.Time, Type: history.Info,
		Process: history.Process{Name: node}, Node: node, F: cluster.NodeLivelock, Value: history.Text(message),
	})
}

// traceViolation repeats an exact run to collect the messages that led up to its
// first violation. Tracing every run would slow the many that pass.
func traceViolation(ctx context.Context, p *resolve.Plan, record Record) []outcome.Message {
	const most, lookBack = 2000, 500 * time.Millisecond
	witness := record.Violations[0].Witness
	config, err := loopConfig(p, nil)
	if err != nil || len(witness) == 0 || witness[0] < 0 || witness[len(witness)-1] >= len(record.History) || record.Property() == cluster.NodeLivelock {
		return nil
	}
	from, to := record.History[witness[0]].Time-lookBack, record.History[witness[len(witness)-1]].Time
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	config.Record = func(line history.Op) error {
		if line.Time > to+lookBack {
			stop()
		}
		return nil
	}
	type traced struct {
		outcome.Message
		value nodes.Message
	}
	var kept []traced
	trace := func(sender, receiver string, message nodes.Message, sent, received time.Duration) {
		if sent < from || sent > to {
			return
		}
		if len(kept) == 2*most {
			kept = slices.Delete(kept, 0, most)
		}
		kept = append(kept, traced{outcome.Message{From: sender, To: receiver, Type: message.Type(), Sent: sent, Received: received}, message})
	}
	if log := config.Logs.Watching(nil); p.Test.On == spec.OnSim {
		_, err = simulate(ctx, p, config, simOptions{Config: sim.Config{Trace: trace, Log: log}})
	} else {
		run := p.Launch(log)
		run.Trace = trace
		_, err = runOnHosts(ctx, p, config, run)
	}
	if err != nil {
		return nil
	}
	var messages []outcome.Message
	for _, m := range kept[max(0, len(kept)-most):] {
		body, _ := json.Marshal(m.value) // one that cannot be encoded is shown by its type alone
		m.Body = text.Shorten(string(body), 300)
		messages = append(messages, m.Message)
	}
	slices.SortStableFunc(messages, func(a, b outcome.Message) int { return int(a.Sent - b.Sent) })
	return messages
}

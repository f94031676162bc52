package nodes

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/agenda"
	"github.com/faultline/faultline/internal/wire"
)

// process is the Env of a node that runs as a real process.
type process struct {
	system  System
	config  Config
	dialect wire.Dialect
	types   map[string]reflect.Type
	rand    *rand.Rand
	store   *store
	out     *bufio.Writer

	init wire.Init
	node Node
	// early holds the lines from nodes that came before init.
	early [][]byte

	// timers go by the monotonic clock since started, and alarms by the wall clock since epoch.
	timers, alarms agenda.Queue[func()]
	started        time.Time
	epoch          int64

	// syncs holds the callbacks that wait for the next fsync. At most one is under way, and synced brings its end.
	syncs   []func(error)
	syncing bool
	synced  chan func()

	halted bool
	err    error
}

func (p *process) ID() string         { return p.init.NodeID }
func (p *process) Members() []string  { return p.init.NodeIDs }
func (p *process) Founder() bool      { return !p.init.Joining }
func (p *process) Rand() *rand.Rand   { return p.rand }
func (p *process) Now() time.Duration { return time.Duration(time.Now().UnixNano() - p.epoch) }

func (p *process) At(t time.Duration, f func()) { p.alarms.Add(t, f) }

func (p *process) After(d time.Duration, f func()) { p.timers.Add(time.Since(p.started)+d, f) }

func (p *process) untilDue() time.Duration {
	wait := tick
	if at, ok := p.timers.First(); ok {
		wait = min(wait, at-time.Since(p.started))
	}
	if at, ok := p.alarms.First(); ok {
		wait = min(wait, at-p.Now())
	}
	return max(wait, 0)
}

// runDue leaves work that falls due meanwhile for the next round, so that input is never starved.
func (p *process) runDue() {
	run := func(queue *agenda.Queue[func()], now time.Duration) {
		for most := queue.Len(); most > 0 && queue.Due(now) && !p.halted; most-- {
			_, f := queue.Take()
			f()
		}
	}
	run(&p.timers, time.Since(p.started))
	run(&p.alarms, p.Now())
}

func (p *process) Send(to string, message Message) {
	if to == p.ID() {
		p.After(0, func() { p.node.Receive(to, message) })
		return
	}
	body, err := json.Marshal(peerBody[Message]{message.Type(), message})
	p.fail(err)
	p.write(to, body)
}

func (p *process) Broadcast(message Message) { p.Send(wire.Everyone, message) }

func (p *process) Reply(call Call, result history.Value) {
	p.write(call.Client, p.dialect.Reply(call.ID, call.F, result))
}

func (p *process) Refuse(call Call, why string) {
	p.write(call.Client, wire.ErrorReply(call.ID, wire.CodeAbort, why))
}

func (p *process) Save(key string, value history.Value) {
	if !p.halted {
		p.fail(p.store.save(key, value))
	}
}

func (p *process) Write(key string, value history.Value) error {
	if p.halted {
		return nil
	}
	return p.store.write(key, value)
}

func (p *process) Sync(done func(error)) {
	p.syncs = append(p.syncs, done)
	p.startSync()
}

// startSync serves all the waiting syncs with one fsync, in the background.
func (p *process) startSync() {
	if p.syncing || p.halted || len(p.syncs) == 0 {
		return
	}
	waiting, finish := p.syncs, p.store.beginSync()
	p.syncs, p.syncing = nil, true
	go func() {
		err := finish()
		p.synced <- func() {
			for _, done := range waiting {
				done(err)
			}
			p.syncing = false
			p.startSync()
		}
	}()
}

func (p *process) Load(key string) history.Value { return p.store.values[key] }

func (p *process) Event(f string, value history.Value) {
	p.notify(wire.Notice{Type: wire.EventNotice, F: f, Value: value})
}

func (p *process) Halt(reason string) {
	p.notify(wire.Notice{Type: wire.HaltNotice, Reason: reason})
	p.halted = true
}

func (p *process) Logf(format string, args ...any) {
	if !p.halted {
		fmt.Fprintln(os.Stderr, fmt.Sprintf(format, args...))
	}
}

func (p *process) notify(notice wire.Notice) {
	body, err := json.Marshal(notice)
	p.fail(err)
	p.write(wire.Harness, body)
}

// write stays silent after a failure, since what it would say may rest on a save that failed.
func (p *process) write(dest string, body []byte) {
	if !p.halted && p.err == nil {
		_, err := p.out.Write(wire.AppendLine(p.out.AvailableBuffer(), p.ID(), dest, body))
		p.fail(err)
	}
}

func (p *process) fail(err error) { p.err = cmp.Or(p.err, err) }

package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/agenda"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/nodes"
)

// life is a node from one start to the next crash, and that node's nodes.Env.
// A crash can strike inside a handler, so each effect first checks that it is alive.
type life struct {
	sim  *Sim
	host *host
	node nodes.Node
	rand *rand.Rand
	// sends counts the messages that the running handler has sent.
	sends int

	alarms agenda.Queue[func()]
	// alarmVersion outdates the wake-ups that were set for another clock or alarm.
	alarmVersion int

	// syncedAt is when the last sync ends. syncsHeld says that none will, as a crash is on its way.
	syncedAt  time.Duration
	syncsHeld bool
	ambush    *ambush
	// slowSyncs counts the syncs that wait in the simulator's queue. The others are in
	// instantSyncs, and end as soon as the running handler has.
	slowSyncs    int
	instantSyncs []func()
	endingSyncs  bool
}

func (s *Sim) newLife(h *host) *life {
	h.lives++
	return &life{sim: s, host: h, rand: h.key.Named("rand").With(uint64(h.lives)).Rand()}
}

func (s *Sim) boot(h *host) {
	l := h.life
	s.handle(l, &step{run: func() {
		l.node = s.config.System.New(s.config.Node)
		l.node.Start(l)
	}})
}

func (s *Sim) afterHandler(l *life) {
	s.handling.Store(nil)
	cause := recover()
	if cause == nil {
		l.endInstantSyncs()
		return
	}
	l.Logf("panic: %v\n%s", cause, debug.Stack())
	l.Break(cluster.NodePanic, fmt.Sprintf("%s panicked%s: %v.", l.host.name, panicSite(), cause))
}

// panicSite names the line that panicked, without the folders of this machine.
func panicSite() string {
	callers := make([]uintptr, 16)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for frame, more := frames.Next(); more; frame, more = frames.Next() {
		if !strings.HasPrefix(frame.Function, "runtime.") && !strings.HasPrefix(frame.Function, "internal/") {
			return fmt.Sprintf(" at %s:%d", path.Base(frame.File), frame.Line)
		}
	}
	return ""
}

func (l *life) alive() bool { return l.host.life == l }

func (l *life) ID() string        { return l.host.name }
func (l *life) Members() []string { return l.host.members }
func (l *life) Founder() bool     { return l.host.founder }
func (l *life) Rand() *rand.Rand  { return l.rand }

func (l *life) Now() time.Duration {
	return l.sim.now + l.host.clock.OffsetAfter(l.sim.now-l.host.clockSet)
}

func (l *life) After(d time.Duration, f func()) {
	l.sim.queue.Add(l.sim.now+max(d, 0), l.sim.newStep(step{host: l.host, life: l, run: f}))
}

func (l *life) At(t time.Duration, f func()) {
	first, waiting := l.alarms.First()
	l.alarms.Add(t, f)
	if !waiting || t < first {
		l.setAlarm()
	}
}

// setAlarm wakes the node no later than its clock can reach the first alarm.
func (l *life) setAlarm() {
	first, waiting := l.alarms.First()
	if !waiting {
		return
	}
	wait, clock := first-l.Now(), l.host.clock
	if clock.Drift != 0 {
		wait = time.Duration(math.Ceil(float64(wait) / (1 + clock.Drift)))
	}
	if clock.Period > 0 {
		wait = min(wait, clock.Period-(l.sim.now-l.host.clockSet)%clock.Period)
	}
	l.alarmVersion++
	version := l.alarmVersion
	l.After(wait, func() {
		if version != l.alarmVersion {
			return
		}
		if !l.alarms.Due(l.Now()) {
			l.setAlarm()
			return
		}
		_, ring := l.alarms.Take()
		l.setAlarm()
		ring()
	})
}

func (l *life) Send(to string, message nodes.Message) { l.TrySend(to, message) }

func (l *life) TrySend(to string, message nodes.Message) bool {
	if h := l.host; h.doom != nil && to != h.name && l.alive() {
		if l.sends++; l.sends == h.doomedSend {
			l.sim.kill(h)
		}
	}
	return !l.alive() || l.sim.send(l.host, to, message)
}

func (l *life) Broadcast(message nodes.Message) {
	// Starting anywhere lets a crash in mid-broadcast leave out any receiver.
	hosts, first := l.sim.hosts, 0
	if l.host.doom != nil && l.host.doomedSend > 0 {
		first = l.host.key.With(uint64(l.sim.now)).Below(len(hosts))
	}
	for i := range hosts {
		if to := hosts[(first+i)%len(hosts)]; to != l.host && to.life != nil {
			l.Send(to.name, message)
		}
	}
}

func (l *life) Emit(event cluster.Event) {
	if l.alive() {
		event.Node = l.host.name
		l.sim.emit(event)
	}
}

func (l *life) Reply(call nodes.Call, result history.Value) {
	l.Emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: history.OK, Value: result})
}

func (l *life) Refuse(call nodes.Call, why string) {
	l.Emit(cluster.Event{Kind: cluster.Completed, ID: call.ID, Outcome: history.Fail, Text: why})
}

func (l *life) Event(f string, value history.Value) {
	l.Emit(cluster.Event{Kind: cluster.Reported, F: f, Value: value})
}

func (l *life) Halt(reason string) {
	if l.alive() {
		l.sim.stop(l.host, cluster.Event{Kind: cluster.Halted, Text: reason})
	}
}

func (l *life) Break(property, message string) {
	if l.alive() {
		l.sim.stop(l.host, cluster.Event{Kind: cluster.Broke, F: property, Text: message})
	}
}

func (l *life) Logf(format string, args ...any) {
	if log := l.sim.config.Log; log != nil && l.alive() {
		log(l.host.name, l.sim.now, fmt.Sprintf(format, args...))
	}
}

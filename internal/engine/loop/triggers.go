package loop

import (
	"fmt"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

const (
	leaderPoll   = 200 * time.Millisecond
	logPoll      = 2 * time.Millisecond
	longestQuote = 120
)

// triggers holds the faults that wait for something to happen.
type triggers struct {
	// armed wait to be set off, oldest first.
	armed       []*fault
	knownLeader string
	// aimed are crashes that wait for an acknowledgement.
	aimed []*aimedCrash
}

func (r *run) arm(f *fault) {
	r.armed = append(r.armed, f)
	if !r.loading {
		r.disarm(f)
		return
	}
	if f.Wait > 0 {
		r.after(f.Wait.D(), func() { r.disarm(f) })
	}
	if f.After == nemesis.Logged {
		r.Logs.watch(f.ID, f.Log)
		r.pollLogs(f)
	}
}

// takeArmed reports whether the fault was still waiting.
func (r *run) takeArmed(f *fault) bool {
	at := slices.Index(r.armed, f)
	if at >= 0 {
		r.armed = slices.Delete(r.armed, at, at+1)
	}
	return at >= 0
}

func (r *run) disarm(f *fault) {
	if !r.takeArmed(f) {
		return
	}
	switch f.After {
	case nemesis.Logged:
		r.Logs.forget(f.ID)
		r.skip(&f.Strike, fmt.Sprintf("no log line matched %q", f.Log))
	case nemesis.LeaderChange:
		r.skip(&f.Strike, "the leader was not seen to change")
	default:
		r.skip(&f.Strike, "no node restarted")
	}
}

func (r *run) disarmAll() {
	for _, f := range slices.Clone(r.armed) {
		r.disarm(f)
	}
}

// setOff launches the oldest fault that waits for the trigger.
func (r *run) setOff(trigger nemesis.Trigger, node, what string) {
	if at := slices.IndexFunc(r.armed, func(f *fault) bool { return f.After == trigger }); at >= 0 {
		r.fire(r.armed[at], node, what)
	}
}

func (r *run) fire(f *fault, node, what string) {
	r.takeArmed(f)
	if m := r.members[node]; f.Shape == nemesis.One && len(f.Nodes) == 0 && m != nil && r.takesFaults(m) {
		f.Nodes = []string{node}
	}
	if f.Hit = "when " + what; f.Later > 0 {
		f.Hit = f.Later.D().String() + " after " + what
	}
	r.after(f.Later.D(), func() { r.launch(f) })
}

// watchLeader keeps asking who leads, if some fault needs to know.
func (r *run) watchLeader() {
	if !r.loading || !slices.ContainsFunc(r.Schedule, func(f nemesis.Fault) bool { return f.After == nemesis.LeaderChange }) {
		return
	}
	r.apply(cluster.Change{Action: cluster.FindLeader}, func(found cluster.Event) {
		r.sawLeader(found.Node)
		r.after(leaderPoll, r.watchLeader)
	})
}

func (r *run) sawLeader(name string) {
	if name == "" {
		return
	}
	if r.knownLeader != "" && name != r.knownLeader {
		r.setOff(nemesis.LeaderChange, name, name+" became the leader")
	}
	r.knownLeader = name
}

func (r *run) pollLogs(f *fault) {
	if !slices.Contains(r.armed, f) {
		return
	}
	if node, line := r.Logs.match(f.ID); node != "" {
		r.Logs.forget(f.ID)
		r.fire(f, node, fmt.Sprintf("%s logged %q", node, text.Shorten(line, longestQuote)))
		return
	}
	r.after(logPoll, func() { r.pollLogs(f) })
}

// LogWatch looks for the log lines that set faults off. Logs arrive on other
// goroutines than the loop's, which therefore polls it.
type LogWatch struct {
	lock    sync.Mutex
	watches []*logWatch
}

type logWatch struct {
	fault      int
	pattern    *regexp.Regexp
	node, line string
}

// Watching returns a log that shows its lines to w before it passes them on to next, which may be nil.
func (w *LogWatch) Watching(next cluster.Log) cluster.Log {
	return func(node string, at time.Duration, line string) {
		w.lock.Lock()
		for _, watch := range w.watches {
			if watch.node == "" && watch.pattern.MatchString(line) {
				watch.node, watch.line = node, line
				break
			}
		}
		w.lock.Unlock()
		if next != nil {
			next(node, at, line)
		}
	}
}

func (w *LogWatch) watch(fault int, pattern string) {
	w.lock.Lock()
	defer w.lock.Unlock()
	w.watches = append(w.watches, &logWatch{fault: fault, pattern: regexp.MustCompile(pattern)}) // the plan has checked it
}

func (w *LogWatch) match(fault int) (node, line string) {
	w.lock.Lock()
	defer w.lock.Unlock()
	watch := w.watches[slices.IndexFunc(w.watches, func(watch *logWatch) bool { return watch.fault == fault })]
	return watch.node, watch.line
}

func (w *LogWatch) forget(fault int) {
	w.lock.Lock()
	defer w.lock.Unlock()
	w.watches = slices.DeleteFunc(w.watches, func(watch *logWatch) bool { return watch.fault == fault })
}

//go:build linux && amd64

package machine

import (
	"fmt"
	"strconv"
	"sync"
	"time"
)

// The watchdog turns a thread that never stops again into an error. It is the only part of
// the machine that reads the real clock, and it never lets the run go on.
type watchdog struct {
	mu sync.Mutex
	// waits counts the supervisor's waits, and awaited is the thread that it waits for now, if any.
	waits   uint64
	awaited *thread
	// stuck is called with the supervisor held inside its wait.
	stuck func(error)
}

// OnStuck names a function to call, on another goroutine, if Run cannot return. It should end the process.
func (m *Machine) OnStuck(stuck func(error)) {
	m.watchdog.mu.Lock()
	defer m.watchdog.mu.Unlock()
	m.watchdog.stuck = stuck
}

func (w *watchdog) begin(t *thread) {
	w.mu.Lock()
	w.waits++
	w.awaited = t
	w.mu.Unlock()
}

func (w *watchdog) end() {
	w.mu.Lock()
	w.awaited = nil
	w.mu.Unlock()
}

// watch counts the thread's processor time, and the looks that find it asleep. Neither
// grows because the real machine is busy or suspended.
func (m *Machine) watch() {
	const looks = 20
	w, pause := &m.watchdog, m.config.Patience/looks
	var wait uint64
	var firstCPU, asleep time.Duration
	for range time.Tick(pause) {
		w.mu.Lock()
		if t := w.awaited; t != nil {
			state, cpu := t.realState()
			if w.waits != wait {
				wait, firstCPU, asleep = w.waits, cpu, 0
			} else if state != 'R' && state != 'D' {
				asleep += pause
			}
			if problem := m.diagnose(t, cpu-firstCPU, asleep); problem != "" && w.stuck != nil {
				w.stuck(t.process.blame(problem))
			}
		}
		w.mu.Unlock()
	}
}

func (m *Machine) diagnose(t *thread, computed, asleep time.Duration) string {
	switch patience := m.config.Patience; {
	case computed >= patience:
		return fmt.Sprintf("has a spinning thread: it computed for %v without a system call or a look at the clock. "+
			"The exact backend runs one thread at a time, and cannot switch inside such a loop", patience)
	case asleep < patience:
		return ""
	}
	var number uint64
	name := "a system call"
	if _, err := fmt.Sscan(string(m.readProc(t.procPath("syscall"))), &number); err == nil {
		name = fmt.Sprint("the system call number ", number)
		if known := m.calls[number]; known != nil {
			name = "the system call " + known.name
		}
	}
	return "is blocked inside " + name + ", in a way that the exact backend does not support"
}

func (t *thread) realState() (state byte, cpu time.Duration) {
	const userTime, systemTime = 11, 12
	fields := statFields(t.machine().readProc(fmt.Sprint(t.Thread, "/task/", t.Thread, "/stat")))
	if len(fields) <= systemTime {
		return 'X', 0
	}
	user, _ := strconv.Atoi(string(fields[userTime]))
	system, _ := strconv.Atoi(string(fields[systemTime]))
	return fields[0][0], time.Duration(user+system) * tick
}

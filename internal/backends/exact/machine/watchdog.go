//go:build linux && amd64

package machine

import (
	"fmt"
	"strconv"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The watchdog is the only part of the machine that reads the real clock. It nudges a thread
// that has computed for long, so that spin.go can look at it, and turns one that never stops into an error.
type watchdog struct {
	mu sync.Mutex
	// waits counts the supervisor's waits, and awaited is the thread that it waits for now, if any.
	waits   uint64
	awaited *thread
	// computing says that all waits count as one, as the thread runs its own code. It is nudged once at a time.
	computing, nudged bool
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
	if w.awaited = t; !w.computing {
		w.waits++
	}
	w.mu.Unlock()
}

func (w *watchdog) setComputing(computing bool) {
	w.mu.Lock()
	w.waits++
	w.computing, w.nudged = computing, false
	w.mu.Unlock()
}

func (w *watchdog) allowNudge() {
	w.mu.Lock()
	w.nudged = false
	w.mu.Unlock()
}

// A nudge is a SIGSTOP, which no thread can block, from outside the thread's namespace. It is never delivered.
func (info *siginfo) isNudge() bool {
	const fromTgkill = -6
	return unix.Signal(info.signal) == unix.SIGSTOP && info.code == fromTgkill && info.pid == 0
}

func (t *thread) isNudged(status unix.WaitStatus) bool {
	if !status.Stopped() || status.StopSignal() != unix.SIGSTOP {
		return false
	}
	var info siginfo
	return t.request(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info)) == 0 && info.isNudge()
}

func (w *watchdog) end() {
	w.mu.Lock()
	w.awaited = nil
	w.mu.Unlock()
}

// watch counts the thread's processor time, and the looks that find it asleep. Neither
// grows because the real machine is busy or suspended.
func (m *Machine) watch() {
	const pause = 10 * time.Millisecond
	w := &m.watchdog
	var wait uint64
	var firstCPU, nudgeAfter, asleep time.Duration
	for range time.Tick(pause) {
		w.mu.Lock()
		if t := w.awaited; t != nil && w.waits != wait {
			wait, firstCPU, nudgeAfter, asleep = w.waits, -1, 0, 0
		} else if t != nil {
			state, cpu := t.realState()
			if firstCPU < 0 {
				firstCPU = cpu
			}
			if cpu -= firstCPU; state != 'R' && state != 'D' && state != 't' {
				asleep += pause
			}
			if w.computing && !w.nudged && cpu > nudgeAfter {
				w.nudged, nudgeAfter = true, 3*cpu
				_ = unix.Tgkill(t.process.id, t.Thread, unix.SIGSTOP) // it is not reaped while it is awaited
			}
			if problem := m.diagnose(t, cpu, asleep); problem != "" && w.stuck != nil {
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
			"The exact backend runs one thread at a time, and cannot switch inside a loop that changes anything", patience)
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

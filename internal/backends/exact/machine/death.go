//go:build linux && amd64

package machine

import (
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A fatal signal wakes even a stopped thread, so several can be dying at once, in an order
// that the real scheduler decides. But each stops once more, before it has closed a file or
// told its parent. This file waits until all have got there, and then lets them go one by one.

// bury sees to the threads that have been killed. If cause is set, it is one that is exiting by itself.
func (m *Machine) bury(cause *thread) {
	suspects := m.processes
	if cause != nil {
		cause.record("exit")
		suspects = []*Process{cause.process}
	}
	for died := false; m.err == nil; {
		dying := m.findDying(suspects)
		if len(dying) == 0 {
			if died {
				m.afterDeaths()
			}
			return
		}
		// A namespace's first process cannot end before the others, which are all younger.
		for _, p := range slices.Backward(dying) {
			died = p.buryThreads() || died
		}
		suspects = m.processes // a death may kill others, by PR_SET_PDEATHSIG
		if !died && cause != nil {
			cause.host().wakeChangedFutexes()
			suspects = cause.host().processes()
		}
	}
}

func (h *Host) processes() []*Process {
	return slices.DeleteFunc(slices.Clone(h.machine.processes), func(p *Process) bool { return p.host != h })
}

func (m *Machine) findDying(suspects []*Process) (dying []*Process) {
	for _, p := range suspects {
		found := false
		for _, t := range p.threads {
			if !t.exiting && t.wasKilled() {
				t.await()
			}
			found = found || t.exiting
		}
		if found {
			dying = append(dying, p)
		}
	}
	return dying
}

// wasKilled reports whether the thread has left the stop at which the supervisor last saw it.
func (t *thread) wasKilled() bool {
	var info siginfo
	errno := t.request(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info))
	return errno == unix.ESRCH || errno == 0 && info.code == int32(unix.SIGTRAP)|unix.PTRACE_EVENT_EXIT<<8
}

// buryThreads lets the exiting threads go, and reports whether that ended the process.
func (p *Process) buryThreads() bool {
	if len(p.threads) == 0 {
		return false // it went with its namespace
	}
	m := p.host.machine
	whole := !slices.ContainsFunc(p.threads, func(t *thread) bool { return !t.exiting })
	if whole && p.namespace == p {
		m.emptyNamespace(p)
	}
	// The kernel reports the first thread's end only after all the others'.
	first := &thread{process: p, exiting: true}
	first.Thread = p.id
	for _, t := range slices.Backward(slices.Clone(p.threads)) {
		if !t.exiting {
			continue
		}
		p.removeThread(t)
		t.release(unix.PTRACE_CONT, 0)
		if t.Thread == p.id {
			first = t
		} else if !t.reaped {
			t.await()
		}
	}
	if !whole {
		if first.number != 0 {
			first.awaitZombie()
		}
		return false
	}
	if !first.reaped {
		first.await()
	}
	p.end()
	return true
}

// awaitZombie waits for a first thread that has ended alone, of which the kernel sends no word.
func (t *thread) awaitZombie() {
	for {
		if fields := statFields(t.machine().readProc(t.procPath("stat"))); len(fields) == 0 || fields[0][0] == 'Z' {
			return
		}
		time.Sleep(50 * time.Microsecond)
	}
}

func (m *Machine) emptyNamespace(first *Process) {
	inside := slices.DeleteFunc(slices.Clone(m.processes), func(p *Process) bool {
		return p == first || p.namespace != first && p.outer != first
	})
	for _, p := range inside {
		_ = unix.Kill(p.id, unix.SIGKILL)
	}
	for _, p := range slices.Backward(m.findDying(inside)) {
		p.buryThreads()
	}
}

func (p *Process) end() {
	m := p.host.machine
	m.processes = without(m.processes, p)
	closeNow(p.handle)
	p.releaseVforker()
	p.memory.release()
	for _, timer := range p.timers {
		timer.stop()
	}
	// Most programs do without a call that is said not to exist. One that gives up has no bug.
	const soonAfter = 200
	if p.refused != "" && p.calls < p.refusedAt+soonAfter && p.status != 0 && p.status.Signal() != unix.SIGKILL {
		m.fail(p.blame("ended with an error soon after it tried the system call " + p.refused + ", which the exact backend does not support"))
	}
	if p.ended != nil {
		m.At(m.now, func() {
			m.ends.serve() // its last words come first
			p.ended(syscall.WaitStatus(p.status))
		})
	}
}

// afterDeaths wakes whoever may have waited for them.
func (m *Machine) afterDeaths() {
	m.stirred = true
	for _, h := range m.hosts {
		h.wakeChangedFutexes()
		for _, t := range h.threads {
			if t.wait.child {
				t.wake()
			}
		}
	}
	m.noticeSignals(m.processes)
}

// Kill ends all the host's processes at once.
func (h *Host) Kill() {
	for _, p := range h.processes() {
		_ = unix.Kill(p.id, unix.SIGKILL) // a traced process keeps its id until the supervisor has seen it end
	}
	h.machine.bury(nil)
}

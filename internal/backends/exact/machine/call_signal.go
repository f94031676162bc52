//go:build linux && amd64

package machine

import (
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// Signals. The kernel queues and delivers them: its target is stopped, so each arrives at
// a fixed point. The supervisor only has to wake the thread that would have been interrupted.

type signalSet uint64

const allSignals = ^signalSet(0)

func setOf(signal unix.Signal) signalSet { return 1 << (signal - 1) }

// siginfo is siginfo_t. For a child, value holds its status, and times its processor times.
type siginfo struct {
	signal, errno, code, _ int32
	pid, uid               int32
	value                  uint64
	times                  [2]int64
	_                      [80]byte
}

// queued returns the signals that wait for the thread itself, or for any thread of its process.
func (t *thread) queued(ofProcess bool) (set signalSet) {
	var infos [16]siginfo
	request := struct {
		offset       uint64
		flags, count int32
	}{count: int32(len(infos))}
	if ofProcess {
		request.flags = unix.PTRACE_PEEKSIGINFO_SHARED
	}
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, unix.PTRACE_PEEKSIGINFO, uintptr(t.Thread), uintptr(unsafe.Pointer(&request)), uintptr(unsafe.Pointer(&infos)), 0, 0)
		if errno != 0 || n == 0 {
			return set
		}
		for i := range n {
			if !infos[i].isNudge() {
				set |= setOf(unix.Signal(infos[i].signal))
			}
		}
		request.offset += uint64(n)
	}
}

func (t *thread) pending() signalSet { return t.queued(false) | t.queued(true) }

// blocked returns the signals that do not interrupt the thread's wait.
func (t *thread) blocked() signalSet {
	if t.wait.mask != 0 {
		return peek[signalSet](t, t.wait.mask)
	}
	return t.mask()
}

func (t *thread) hasSignal() bool {
	pending := t.pending()
	t.signalled = pending != 0
	if pending &^= t.blocked(); pending != 0 && t.call.moved > 0 {
		pending &^= t.ignored() // the kernel queues these only for a traced thread, and a transfer cannot be restarted halfway
	}
	return pending != 0
}

func (t *thread) ignored() signalSet {
	status := t.machine().readProc(t.procPath("status"))
	field := func(name string) signalSet {
		set, _ := strconv.ParseUint(statusField(status, name), 16, 64) // a thread that has gone has none
		return signalSet(set)
	}
	byDefault := setOf(unix.SIGCHLD) | setOf(unix.SIGCONT) | setOf(unix.SIGURG) | setOf(unix.SIGWINCH)
	return field("SigIgn") | byDefault&^field("SigCgt")
}

// interrupt ends the call as the kernel ends one that a signal has interrupted. The kernel
// then does the rest: it runs the handler, and returns EINTR or makes the call again.
func (t *thread) interrupt() outcome {
	const restartIfAsked = -512 // ERESTARTSYS
	if t.call.moved > 0 {
		return result(t.call.moved)
	}
	if t.wait.mask != 0 {
		t.try(unix.SYS_RT_SIGSUSPEND, t.wait.mask, 8) // this keeps the mask in force until the signal is taken
	} else if !t.call.atExit {
		t.try(unix.SYS_GETPID)
	}
	if t.restarted = (restarted{t.place(), t.call.deadline}); t.wait.restarts {
		return result(restartIfAsked)
	}
	return result(tracer.RestartCall)
}

// noticeSignals follows anything that may have sent the processes a signal.
func (m *Machine) noticeSignals(processes []*Process) {
	for _, p := range processes {
		shared := p.threads[0].queued(true)
		all, unclaimed := shared, shared
		for _, t := range p.threads {
			own := t.queued(false)
			if all |= own; own|shared == 0 {
				continue
			}
			t.signalled = true
			takes := ^t.mask()
			if t.parked {
				takes = ^t.blocked() | t.wait.accepts
			}
			// Like Linux, prefer the first thread. Whichever resumes first gets the signal.
			if unclaimed&takes != 0 && !t.held {
				unclaimed &^= takes
				t.host().favourite = t
				t.wake()
			} else if own&takes != 0 {
				t.wake()
			}
		}
		// Each of these two takes the other off the queue. A stopped process is not run, so SIGSTOP is never delivered.
		if all&setOf(unix.SIGSTOP) != 0 {
			p.stopped = true
		} else if p.stopped && all&setOf(unix.SIGCONT) != 0 {
			p.stopped, p.host.woken = false, true
		}
		for _, s := range m.standIns.signalFiles {
			if s.reader == p && all&s.mask != 0 {
				s.flag.raise()
			}
		}
	}
}

// signal sends the process a signal from outside.
func (p *Process) signal(signal unix.Signal) {
	_ = unix.Kill(p.id, signal) // its timers stop when it ends, so it is there
	p.afterSignal()
}

func (p *Process) afterSignal() {
	m := p.host.machine
	if m.bury(nil); slices.Contains(m.processes, p) {
		m.noticeSignals([]*Process{p})
	}
}

// receive returns the signal to deliver in place of one that has reached the thread, or 0.
func (t *thread) receive(signal unix.Signal) unix.Signal {
	const byKernel = 0x80
	var info siginfo
	switch errno := t.request(unix.PTRACE_GETSIGINFO, 0, unsafe.Pointer(&info)); {
	case errno == unix.EINVAL: // no signal, but the stop that one such as SIGTSTP has led to
		t.process.stopped = true
		return 0
	case signal == unix.SIGSEGV && info.code == byKernel && t.emulateCycleCounter():
		return 0
	case signal == unix.SIGCHLD && info.code > 0:
		info.times = [2]int64{}
		_ = t.request(unix.PTRACE_SETSIGINFO, 0, unsafe.Pointer(&info))
	}
	t.record(unix.SignalName(signal))
	return signal
}

func (t *thread) kill() outcome {
	m, signal := t.machine(), t.intArg(1)
	if t.Call() == unix.SYS_TGKILL || t.Call() == unix.SYS_RT_TGSIGQUEUEINFO {
		signal = t.intArg(2)
	}
	if signal == 0 {
		return pass
	}
	sent := t.perform()
	if unix.Signal(signal) == unix.SIGKILL {
		m.bury(nil)
	} else if t.Call() == unix.SYS_TGKILL {
		m.noticeSignals(t.host().processes())
	} else {
		m.noticeSignals(m.processes)
	}
	return result(sent)
}

func (t *thread) pause() outcome { return t.park(wait{}) }

func (t *thread) sigsuspend() outcome {
	load[signalSet](t, t.arg(0))
	t.signalled = true // its new mask may let an old signal in
	return t.park(wait{mask: t.arg(0)})
}

// sigreturn stops only so that a call which the program repeats is not taken for one that the kernel has restarted.
func (t *thread) sigreturn() outcome { return pass }

func (t *thread) sigtimedwait() outcome {
	awaited := load[signalSet](t, t.arg(0))
	switch {
	case !t.timeoutAt(t.arg(2)):
		return failure(unix.EINVAL)
	case t.pending()&awaited != 0:
		return pass
	case t.expired():
		return failure(unix.EAGAIN)
	}
	return t.park(wait{accepts: awaited})
}

// A signalFile stands in for a signalfd, which is readable only to the process that has the signals.
type signalFile struct {
	mask   signalSet
	flag   *flag
	reader *Process
}

func (t *thread) signalfd() outcome {
	m, out := t.machine(), result(t.intArg(0))
	_, s := standInAt[*signalFile](t, 0)
	if s == nil && t.intArg(0) != -1 {
		return pass // for the kernel to say what is wrong
	}
	if s == nil {
		var flags uint64
		if s = (&signalFile{}); t.Call() == unix.SYS_SIGNALFD4 {
			flags = t.arg(3)
		}
		out = t.makeStandIn(flags, s, func(f *file) {
			s.flag = m.newFlag(f, func() { m.standIns.signalFiles = without(m.standIns.signalFiles, s) })
			m.standIns.signalFiles = append(m.standIns.signalFiles, s)
		})
	}
	if s.mask, s.reader = load[signalSet](t, t.arg(1)), t.process; out.value >= 0 && t.pending()&s.mask != 0 {
		s.flag.raise()
	}
	return out
}

func (s *signalFile) read(t *thread, f *file, x *transfer) outcome {
	const recordBytes = int(unsafe.Sizeof(unix.SignalfdSiginfo{}))
	if x.size() < recordBytes {
		return failure(unix.EINVAL)
	}
	s.reader = t.process
	moved := 0
	for ; moved+recordBytes <= x.size() && t.pending()&s.mask != 0; moved += recordBytes {
		place := t.scratch(bytesOf(&s.mask))
		t.try(unix.SYS_RT_SIGTIMEDWAIT, place, place+8, 0, 8)
		info := load[siginfo](t, place+8)
		x.scatter(t, moved, bytesOf(&unix.SignalfdSiginfo{
			Signo: uint32(info.signal), Code: info.code, Pid: uint32(info.pid), Uid: uint32(info.uid),
			Status: int32(info.value), Int: int32(info.value), Ptr: info.value,
		}))
	}
	if t.pending()&s.mask == 0 {
		s.flag.lower(f)
	}
	if moved == 0 {
		return t.block(f, x, unix.POLLIN)
	}
	return result(moved)
}

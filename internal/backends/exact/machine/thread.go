//go:build linux && amd64

package machine

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// A thread is always stopped, except inside resume and try.
type thread struct {
	// Stop holds its real id, and its registers as they were when its call began.
	tracer.Stop
	// number is its place among all the machine's threads, which is the same in every run.
	number  int
	process *Process
	call    call
	// parked says that it waits for what wait describes. parkings outdates the timers of earlier waits.
	parked   bool
	wait     wait
	parkings int
	// held keeps it from running even if it is woken.
	held bool
	// signalled says that a signal may be pending for it.
	signalled bool
	// restarted is the call that a signal interrupted, in case the kernel makes it again.
	restarted restarted
	// exiting says that it has stopped on its way out, and reaped that it is gone.
	exiting, reaped bool
	// yields and quietCalls count such calls since the last of another kind.
	yields, quietCalls int
	// spins counts the endless loops that it has been found in since its last call, and looks the searches for this one.
	spins, looks int
	cpu          time.Duration
}

// A call is the state of a system call in progress.
type call struct {
	*callType // nil outside of one
	// begun says that the handler has run before, and atExit that the kernel has run the call or one in its place.
	begun, atExit bool
	// faulted says that an argument pointed outside the process's memory.
	faulted bool
	// woken says that a futex was woken.
	woken    bool
	deadline deadline
	// moved counts the bytes of a transfer that goes in several steps.
	moved  int
	copies []*file
	// pipe is the named pipe that an open has got, while it waits for a writer.
	pipe *file
}

type restarted struct {
	place    [3]uint64
	deadline deadline
}

// A wait says what can wake a parked thread, beyond its call's deadline and signals.
type wait struct {
	polls []unix.PollFd
	futex futex
	// child is set if the end of a process does.
	child bool
	// mask is the address of the signal mask that holds meanwhile, or 0. Signals in accepts wake it in any case.
	mask    uint64
	accepts signalSet
	// restarts says that SA_RESTART applies to the call. No signal at all interrupts one that is deaf.
	restarts, deaf bool
}

// An outcome is what a handler has decided.
type outcome struct {
	kind  uint8
	value int64
}

const (
	answered = iota
	passed
	// performed is answered, but with the scheduling of passed. Whether a call is watched then changes nothing else.
	performed
	parked
)

// pass lets the kernel make the call, which must not block.
var pass = outcome{kind: passed}

func result[N int | int64 | uint64](value N) outcome { return outcome{value: int64(value)} }

func failure(errno unix.Errno) outcome { return outcome{value: -int64(errno)} }

func (t *thread) host() *Host       { return t.process.host }
func (t *thread) machine() *Machine { return t.process.host.machine }
func (t *thread) arg(i int) uint64  { return *t.Argument(i) }

// intArg returns an argument of C's type int, whose register's upper half means nothing.
func (t *thread) intArg(i int) int { return int(int32(t.arg(i))) }

func (t *thread) runnable() bool {
	return !t.parked && !t.held && !t.exiting && !t.process.paused && !t.process.stopped
}

// run runs the thread until it is parked, ends or gives way.
func (t *thread) run() {
	h := t.host()
	for t.runnable() && t.host() == h && h.machine.err == nil {
		var quiet bool
		if t.call.callType != nil {
			quiet = t.call.quiet
			if kind := t.handle(); kind == passed || kind == performed {
				quiet = true // another thread could take what a passed call is about to read
			} else if h.favourite != nil || t.yields > 0 {
				return
			}
		} else {
			t.resume()
			quiet = t.call.callType != nil && t.call.quiet && !h.isAhead()
		}
		if !quiet && t.runnable() && h.preempts() {
			return
		}
	}
}

// handle runs the call's handler, and acts on its outcome.
func (t *thread) handle() uint8 {
	out := t.call.handler(t)
	t.call.begun = true
	switch {
	case t.exiting:
		t.machine().bury(nil)
		return answered
	case out.kind == parked:
		return parked
	case t.call.faulted:
		out = failure(unix.EFAULT)
	}
	if out.kind == passed && t.call.atExit {
		t.reenter()
	} else if out.kind != passed && t.call.callType != nil {
		registers := t.Registers
		if registers.Rax = uint64(out.value); !t.call.atExit {
			registers.Orig_rax = noCall
		}
		t.setRegisters(&registers)
	}
	t.endCall()
	return out.kind
}

func (t *thread) endCall() {
	for _, f := range t.call.copies {
		closeNow(f.fd)
	}
	t.call = call{copies: t.call.copies[:0]}
}

// resume lets the thread run to its next call, or to another point at which the scheduler has a say.
func (t *thread) resume() {
	for signal := unix.Signal(0); ; {
		t.showClock()
		status := t.compute(signal)
		t.readClock()
		switch event := eventOf(status); {
		case t.exiting:
			t.machine().bury(t)
		case t.parked:
		case event == unix.PTRACE_EVENT_SECCOMP:
			t.beginCall()
		case event == unix.PTRACE_EVENT_EXEC:
			t.loaded()
		case event != 0:
			t.forked(event)
		default:
			if signal = t.receive(status.StopSignal()); t.runnable() {
				continue
			}
		}
		return
	}
}

func (t *thread) beginCall() {
	t.getRegisters(&t.Registers)
	r := &t.Registers
	if t.call.callType = t.machine().calls[r.Orig_rax]; t.call.callType == nil || !t.Is64Bit() {
		t.call.callType = &callType{name: fmt.Sprint("number ", r.Orig_rax), handler: (*thread).unsupported}
	}
	if t.restarted.place == t.place() {
		t.call.deadline = t.restarted.deadline
	}
	t.restarted, t.spins = restarted{}, 0
	if r.Orig_rax != unix.SYS_SCHED_YIELD {
		t.yields = 0
	}
	t.process.calls++
	t.record(t.call.name)
	// Even quiet calls must take some time, or a loop that waits for a file would stop the clock.
	const mostQuietCalls = 1000
	if t.quietCalls++; !t.call.quiet || t.quietCalls > mostQuietCalls {
		t.quietCalls = 0
		t.spend(callTime)
	}
}

// place tells one call in the program's course from the others.
func (t *thread) place() [3]uint64 {
	return [3]uint64{t.Registers.Orig_rax, t.Registers.Rip, t.Registers.Rsp}
}

func (t *thread) spend(d time.Duration) {
	h := t.host()
	h.clock = h.now() + d
	t.cpu += d
	t.process.cpu += d
}

func (t *thread) record(what string) {
	t.machine().config.Steps.Step(steps.Step{
		Time: t.host().now(), Host: t.host().Name, Process: t.process.name, Thread: t.number,
		Call: what, Code: t.Registers.Rip, Stack: t.Registers.Rsp,
	})
}

// timeout gives the call its deadline, unless it has one from an earlier try.
func (t *thread) timeout(d time.Duration) {
	if !t.call.deadline.set {
		t.call.deadline = t.host().after(d)
	}
}

func (t *thread) expired() bool { return t.host().left(t.call.deadline) == 0 }

// park makes the thread wait, unless a signal interrupts its call.
func (t *thread) park(w wait) outcome {
	if t.wait = w; t.call.faulted {
		return failure(unix.EFAULT)
	}
	if t.signalled && !w.deaf && t.hasSignal() {
		return t.interrupt()
	}
	if t.call.atExit {
		t.reenter()
	}
	t.parked = true
	if t.call.deadline.set {
		parking := t.parkings
		t.machine().At(t.host().due(t.call.deadline), func() {
			if t.parkings == parking {
				t.wake()
			}
		})
	}
	return outcome{kind: parked}
}

// wake has a parked thread's handler run again. It does no harm if the wait is not over.
func (t *thread) wake() {
	if t.parked {
		t.parked, t.host().woken = false, true
		t.parkings++
		t.leaveFutex()
	}
}

func (t *thread) unsupported() outcome {
	return t.giveUp("made the system call " + t.call.name + ", which the exact backend does not support")
}

// giveUp stops the machine, so that what the supervisor cannot do is never taken for the program's bug.
func (t *thread) giveUp(what string) outcome {
	t.machine().fail(t.process.blame(what))
	return failure(unix.ENOSYS)
}

package tracer

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Threads are followed too, since any of them may fork. If the tracer dies, so do its
// processes: none runs on with a clock that no longer obeys, or makes a call that was held.
const options = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACECLONE |
	unix.PTRACE_O_TRACESECCOMP | unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_EXITKILL

// wakeUp is the signal that gets the loop's thread out of its wait. Go ignores it otherwise.
const wakeUp = unix.SIGUSR1

// Next says how a stopped thread goes on. Of several observers' answers, the greatest counts.
type Next int

const (
	Run  Next = iota // until the next signal or event
	Step             // also stopping where a system call begins or ends
	Hold             // not at all: it stays stopped until it is killed
)

// An Observer is called on the loop's thread.
type Observer interface {
	Stopped(*Stop) Next
	// Gone says that a thread has ended, or has been replaced by an exec.
	Gone(thread int)
}

// Loop is a tracer. All methods but Do must be called on its thread.
type Loop struct {
	thread    int
	tasks     chan func()
	observers []Observer
	// traced holds every thread, and whether it has been interrupted since its last stop.
	traced map[int]bool
}

// Start starts a loop that lasts as long as the process.
func Start() (*Loop, error) {
	if err := letSignalEndWaits(wakeUp); err != nil {
		return nil, err
	}
	l := &Loop{tasks: make(chan func(), 1), traced: map[int]bool{}}
	started := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		l.thread = unix.Gettid()
		close(started)
		l.run()
	}()
	<-started
	return l, nil
}

// letSignalEndWaits clears SA_RESTART, which Go sets on all of its handlers.
func letSignalEndWaits(signal unix.Signal) error {
	const restart, maskBytes = 0x10000000, 8
	var action struct{ handler, flags, restorer, mask uint64 }
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(signal), 0, uintptr(unsafe.Pointer(&action)), maskBytes, 0, 0)
	if errno == 0 {
		action.flags &^= restart
		_, _, errno = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(signal), uintptr(unsafe.Pointer(&action)), 0, maskBytes, 0, 0)
	}
	if errno != 0 {
		return os.NewSyscallError("sigaction", errno)
	}
	return nil
}

// Do runs a task on the loop's thread, and returns when it is done.
func (l *Loop) Do(task func()) {
	done := make(chan struct{})
	l.tasks <- func() {
		task()
		close(done)
	}
	// A signal that comes just before the loop begins to wait wakes nobody, so it is repeated.
	for {
		_ = unix.Tgkill(os.Getpid(), l.thread, wakeUp)
		select {
		case <-done:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

// Observe adds an observer.
func (l *Loop) Observe(o Observer) { l.observers = append(l.observers, o) }

// Forget removes an observer. It may be called by that observer.
func (l *Loop) Forget(o Observer) {
	l.observers = slices.DeleteFunc(slices.Clone(l.observers), func(other Observer) bool { return other == o })
}

// Attach begins to trace a thread and all that it starts from now on, without stopping it.
func (l *Loop) Attach(thread int) error {
	err := request(unix.PTRACE_SEIZE, thread, options)
	if err == nil {
		l.traced[thread] = false
	}
	return err
}

// Idle reports whether no thread is traced.
func (l *Loop) Idle() bool { return len(l.traced) == 0 }

// Interrupt makes a thread stop soon. A system call in which it waits begins again afterwards.
func (l *Loop) Interrupt(thread int) {
	if request(unix.PTRACE_INTERRUPT, thread, 0) == nil {
		l.traced[thread] = true
	}
}

// InterruptAll interrupts every thread.
func (l *Loop) InterruptAll() {
	for thread := range l.traced {
		l.Interrupt(thread)
	}
}

func (l *Loop) run() {
	for {
		select {
		case task := <-l.tasks:
			task()
		default:
		}
		var status unix.WaitStatus
		switch thread, err := unix.Wait4(-1, &status, unix.WALL|unix.WNOTHREAD, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil: // there is no thread to wait for
			(<-l.tasks)()
		case status.Stopped():
			l.handle(thread, status)
		default:
			delete(l.traced, thread)
			l.tellGone(thread)
		}
	}
}

func (l *Loop) tellGone(thread int) {
	for _, o := range l.observers {
		o.Gone(thread)
	}
}

func (l *Loop) handle(thread int, status unix.WaitStatus) {
	interrupted := l.traced[thread]
	l.traced[thread] = false
	stop, err := readStop(thread, status)
	if err != nil {
		return // it has just been killed
	}
	if stop.Kind == Exec {
		// The thread that calls exec takes over the id of its process, and neither's end is reported.
		if former := int(stop.Message); former != thread {
			delete(l.traced, former)
			l.tellGone(former)
		}
		l.tellGone(thread)
	}
	if interrupted && (stop.Kind == Interrupted || stop.Kind == CallExit) {
		stop.hideInterruption()
	}
	next := Run
	for _, o := range l.observers {
		next = max(next, o.Stopped(stop))
	}
	// These fail only if the thread has been killed.
	switch {
	case next == Hold:
	case stop.Kind == Paused:
		_ = request(unix.PTRACE_LISTEN, thread, 0) // it stays so until SIGCONT
	case next == Step:
		_ = request(unix.PTRACE_SYSCALL, thread, uintptr(stop.Signal))
	default:
		_ = request(unix.PTRACE_CONT, thread, uintptr(stop.Signal))
	}
}

func request(kind, thread int, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(kind), uintptr(thread), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

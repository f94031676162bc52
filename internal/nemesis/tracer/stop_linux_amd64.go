package tracer

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Kind is why a thread stopped.
type Kind int

const (
	Signalled   Kind = iota // it is about to get Stop.Signal
	Paused                  // by SIGSTOP or the like
	Interrupted             // by Loop.Interrupt; also a new thread's first stop, and the end of a pause
	Forked                  // it has made a thread or a process
	Exec                    // it has loaded a new program, of which nothing has run
	Filtered                // a seccomp filter has stopped its system call, with the data in Stop.Message
	CallEntry               // its system call has done nothing yet
	CallExit                // its system call has ended
)

// The results by which the kernel notes that an interrupted call is to go on. Programs never see them.
const (
	// RestartCall (ERESTARTNOHAND) makes the same call again, unless a signal's handler runs.
	RestartCall = -514
	// RestartRest (ERESTART_RESTARTBLOCK) does likewise, from arguments that the kernel has saved.
	RestartRest = -516
)

// Stop is a stopped thread.
type Stop struct {
	Thread int
	Kind   Kind
	// Signal is delivered when the thread goes on. An observer may clear it.
	Signal    unix.Signal
	Message   uint
	Registers unix.PtraceRegs
}

func readStop(thread int, status unix.WaitStatus) (*Stop, error) {
	s := &Stop{Thread: thread}
	err := unix.PtraceGetRegs(thread, &s.Registers)
	const callStop = unix.SIGTRAP | 0x80
	switch signal, event := status.StopSignal(), int(status>>16); {
	case err != nil:
	case signal == callStop && s.Result() == -int64(unix.ENOSYS): // the kernel presets that result
		s.Kind = CallEntry
	case signal == callStop:
		s.Kind = CallExit
	case event == 0:
		s.Kind, s.Signal = Signalled, signal
	case event == unix.PTRACE_EVENT_STOP && signal == unix.SIGTRAP:
		s.Kind = Interrupted
	case event == unix.PTRACE_EVENT_STOP:
		s.Kind = Paused
	case event == unix.PTRACE_EVENT_EXEC:
		s.Kind = Exec
		s.Message, err = unix.PtraceGetEventMsg(thread)
	case event == unix.PTRACE_EVENT_SECCOMP:
		s.Kind = Filtered
		s.Message, err = unix.PtraceGetEventMsg(thread)
	default:
		s.Kind = Forked
	}
	return s, err
}

// Is64Bit reports whether the thread runs 64-bit code. Other code numbers its system calls differently.
func (s *Stop) Is64Bit() bool {
	const longMode = 0x33
	return s.Registers.Cs == longMode
}

// Call returns the number of the thread's system call, or -1 outside of one.
func (s *Stop) Call() int { return int(s.Registers.Orig_rax) }

// Argument returns the register that holds an argument of the system call, counted from 0.
func (s *Stop) Argument(index int) *uint64 {
	r := &s.Registers
	return [...]*uint64{&r.Rdi, &r.Rsi, &r.Rdx, &r.R10, &r.R8, &r.R9}[index]
}

// Result returns the result of the system call; an error is negative.
func (s *Stop) Result() int64 { return int64(s.Registers.Rax) }

// SetResult changes the result in Registers.
func (s *Stop) SetResult(result int64) { s.Registers.Rax = uint64(result) }

// Save gives the thread the changes to Registers.
func (s *Stop) Save() error { return unix.PtraceSetRegs(s.Thread, &s.Registers) }

// Killed reports whether the thread has been killed since it stopped, which makes every request fail.
func (s *Stop) Killed() bool {
	_, err := unix.PtraceGetEventMsg(s.Thread)
	return errors.Is(err, unix.ESRCH)
}

// hideInterruption repeats a call such as epoll_wait, which answers a mere stop with
// EINTR: a program that handles no signals may not expect that. Repeating close is never safe.
func (s *Stop) hideInterruption() {
	if s.Is64Bit() && s.Call() >= 0 && s.Call() != unix.SYS_CLOSE && s.Result() == -int64(unix.EINTR) {
		s.SetResult(RestartCall)
		_ = s.Save() // it fails only if the thread has been killed
	}
}

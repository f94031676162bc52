package clock

import (
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A timedCall is a form of a system call that takes an absolute time.
type timedCall struct {
	number int
	when   []condition
	// pointer is the argument that points at the time. A call without one passes the filter.
	pointer int
	// timerClock is set for a call that arms a timer. Its time is the second half
	// of an itimerspec, and this finds which clock the timer was made with.
	timerClock func(thread int, timer uint64) (clock int, known bool)
}

// A condition holds if the masked bits of an argument have a value.
type condition struct {
	argument    int
	mask, value uint32
}

const (
	futexLockPI        = 6
	futexWaitBitset    = 9
	futexWaitRequeuePI = 11
	futexLockPI2       = 13
	futexPrivate       = 128
	futexRealtime      = 256
)

// timedCalls lists every way to hand the kernel a time on the wall clock, but for io_uring.
func timedCalls() []timedCall {
	is := func(argument int, value uint32) condition { return condition{argument, math.MaxUint32, value} }
	futex := func(operation uint32) []condition { return []condition{{1, ^uint32(futexPrivate), operation}} }
	absolute := condition{1, unix.TIMER_ABSTIME, unix.TIMER_ABSTIME}
	return []timedCall{
		{number: unix.SYS_FUTEX, when: futex(futexWaitBitset | futexRealtime), pointer: 3},
		{number: unix.SYS_FUTEX, when: futex(futexWaitRequeuePI | futexRealtime), pointer: 3},
		{number: unix.SYS_FUTEX, when: futex(futexLockPI2 | futexRealtime), pointer: 3},
		{number: unix.SYS_FUTEX, when: futex(futexLockPI), pointer: 3},
		{number: unix.SYS_FUTEX_WAITV, when: []condition{is(4, unix.CLOCK_REALTIME)}, pointer: 3},
		{number: unix.SYS_FUTEX_WAIT, when: []condition{is(5, unix.CLOCK_REALTIME)}, pointer: 4},
		{number: unix.SYS_CLOCK_NANOSLEEP, when: []condition{absolute, is(0, unix.CLOCK_REALTIME)}, pointer: 2},
		{number: unix.SYS_CLOCK_NANOSLEEP, when: []condition{absolute, is(0, unix.CLOCK_REALTIME_ALARM)}, pointer: 2},
		{number: unix.SYS_CLOCK_NANOSLEEP, when: []condition{absolute, is(0, unix.CLOCK_TAI)}, pointer: 2},
		{number: unix.SYS_MQ_TIMEDSEND, pointer: 4},
		{number: unix.SYS_MQ_TIMEDRECEIVE, pointer: 4},
		{number: unix.SYS_TIMERFD_SETTIME, when: []condition{absolute}, pointer: 2, timerClock: timerfdClock},
		{number: unix.SYS_TIMER_SETTIME, when: []condition{absolute}, pointer: 2, timerClock: posixTimerClock},
	}
}

// filterTag marks this filter's stops, as a program may have filters of its own.
// The index of the timedCall is added to it.
const filterTag = 0xfa00

// buildFilter returns a seccomp program that stops each of the calls for the tracer.
func buildFilter(calls []timedCall) []unix.SockFilter {
	const numberAt, architectureAt, argumentsAt = 0, 4, 16 // in struct seccomp_data
	const jumpIfEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	load := func(offset int) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: uint32(offset)}
	}
	allow := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}
	program := []unix.SockFilter{load(architectureAt), {Code: jumpIfEqual, K: unix.AUDIT_ARCH_X86_64, Jt: 1}, allow}
	for index, call := range calls {
		tests := []unix.SockFilter{load(numberAt), {Code: jumpIfEqual, K: uint32(call.number)}}
		for _, c := range call.when {
			tests = append(tests, load(argumentsAt+8*c.argument),
				unix.SockFilter{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: c.mask}, unix.SockFilter{Code: jumpIfEqual, K: c.value})
		}
		// The pointer is null if both of its halves are zero.
		stopUnlessNull := []unix.SockFilter{
			load(argumentsAt + 8*call.pointer), {Code: jumpIfEqual, Jf: 2},
			load(argumentsAt + 8*call.pointer + 4), {Code: jumpIfEqual, Jt: 1},
			{Code: unix.BPF_RET, K: unix.SECCOMP_RET_TRACE | uint32(filterTag+index)},
		}
		for i := range tests {
			if tests[i].Code == jumpIfEqual { // a failed test goes on to the next call
				tests[i].Jf = uint8(len(tests) - i - 1 + len(stopUnlessNull))
			}
		}
		program = append(append(program, tests...), stopUnlessNull...)
	}
	return append(program, allow)
}

// installFilter puts the filter on this thread, and so on the program that it becomes.
func installFilter() error {
	filter := buildFilter(timedCalls())
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	install := func() unix.Errno {
		// Without the flag, older kernels turn on a mitigation that slows the whole program.
		_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, uintptr(unsafe.Pointer(&program)))
		return errno
	}
	errno := install()
	// An unprivileged process must first give up what set-user-ID programs would gain it.
	if errno == unix.EACCES && unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == nil {
		errno = install()
	}
	if errno != 0 {
		return os.NewSyscallError("seccomp", errno)
	}
	return nil
}

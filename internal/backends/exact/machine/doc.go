// Package machine runs unmodified Linux programs so that a seed decides everything they do.
//
// The idea is that programs differ from run to run only through what they ask the kernel:
// the time, random bytes, and above all which thread goes next. So a supervisor traces
// every thread, lets exactly one run at a time, and answers such questions itself. When no
// thread can run, time jumps to the next deadline, which is why a run can beat real time.
//
// # Terms
//
//   - A host is one simulated computer. It has one processor, a clock and an address.
//   - A call is a system call. A seccomp filter lets harmless ones through, and stops the
//     others at their entry. table.go lists them all, and each family has a file call_*.go.
//   - A call's handler passes it to the kernel if it cannot block, or gives a result of
//     its own, or parks the thread. A parked thread's handler runs again when it is woken.
//   - A copy is the supervisor's duplicate of a thread's descriptor. Polling the copy
//     tells whether the call would block, so pipes and epoll need no emulation.
//   - A stand-in is a Unix socket that a program takes for a TCP or UDP socket, a timerfd
//     or a signalfd. The supervisor holds its other end.
//
// # Time
//
// Computing takes no time, but each call and each reading of the clock takes a little, on
// the caller's host alone. A host may thus run ahead of the machine by one quantum, and then
// waits for it. Deadlines are rounded up to a quantum too. So extra work on one host does not
// move the others, and the host itself soon falls back into step. Shrinking depends on that.
//
// # An example
//
// Thread A reads from an empty pipe, while thread B sleeps for a second and then writes to it.
//
//  1. A's read stops. Its copy of the pipe is not readable, so A is parked.
//  2. B's nanosleep stops, and B is parked with a deadline.
//  3. Nothing can run, so time jumps by a second. B's handler runs again, and returns 0.
//  4. B's write stops. The pipe has room, so the call is passed to the kernel.
//  5. A's copy now polls as readable. A's handler runs again, and passes the read.
//
// It needs Linux 5.16 or later on x86-64.
package machine

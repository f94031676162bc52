//go:build linux && amd64

package machine

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file holds the primitives by which a stopped thread is read, changed and moved on.
// They use raw system calls, as Go's bookkeeping would be a good part of a stop's cost.

const (
	traceOptions = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACECLONE |
		unix.PTRACE_O_TRACESECCOMP | unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_TRACEEXIT | unix.PTRACE_O_EXITKILL
	// callStop is the signal of a stop at a call's entry or exit.
	callStop = unix.SIGTRAP | 0x80
	// noCall, in place of a call's number, makes the kernel skip it.
	noCall = ^uint64(0)
	// callBytes is the length of the syscall instruction.
	callBytes = 2
	pageBytes = 4096
)

func eventOf(status unix.WaitStatus) int { return int(status >> 16) }

func (t *thread) request(kind int, address uintptr, data unsafe.Pointer) unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_PTRACE, uintptr(kind), uintptr(t.Thread), address, uintptr(data), 0, 0)
	return errno
}

// Requests fail only for a thread that has been killed, which the next wait reports.
func (t *thread) getRegisters(r *unix.PtraceRegs) {
	_ = t.request(unix.PTRACE_GETREGS, 0, unsafe.Pointer(r))
}
func (t *thread) setRegisters(r *unix.PtraceRegs) {
	_ = t.request(unix.PTRACE_SETREGS, 0, unsafe.Pointer(r))
}
func (t *thread) setMask(mask signalSet) {
	_ = t.request(unix.PTRACE_SETSIGMASK, 8, unsafe.Pointer(&mask))
}

func (t *thread) mask() (mask signalSet) {
	_ = t.request(unix.PTRACE_GETSIGMASK, 8, unsafe.Pointer(&mask))
	return mask
}

func (t *thread) release(how int, signal unix.Signal) {
	_, _, _ = unix.RawSyscall6(unix.SYS_PTRACE, uintptr(how), uintptr(t.Thread), 0, uintptr(signal), 0, 0)
}

// proceed lets the thread run to its next stop.
func (t *thread) proceed(how int, signal unix.Signal) unix.WaitStatus {
	for {
		t.release(how, signal)
		if status := t.await(); !t.isNudged(status) {
			return status
		}
		signal = 0 // the nudge came too late to matter
	}
}

// compute is proceed for the program's own code, which may never stop by itself. It returns 0 if it has parked the thread.
func (t *thread) compute(signal unix.Signal) unix.WaitStatus {
	w := &t.machine().watchdog
	w.setComputing(true)
	defer w.setComputing(false)
	for t.looks = 0; ; signal = 0 {
		t.release(unix.PTRACE_CONT, signal)
		if status := t.await(); !t.isNudged(status) {
			return status
		}
		if status := t.examine(); status != 0 || t.parked || t.exiting {
			return status
		}
		w.allowNudge()
	}
}

// await waits for the thread's next stop, and notes if that is its end.
func (t *thread) await() unix.WaitStatus {
	_, status := t.machine().await(t.Thread, t)
	if !status.Stopped() {
		t.exiting, t.reaped = true, true
		if t.Thread == t.process.id {
			t.process.status = status
		}
	} else if eventOf(status) == unix.PTRACE_EVENT_EXIT {
		t.exiting = true
	}
	return status
}

// await waits for a thread, or for any if id is -1. The watchdog blames cause if that takes too long.
func (m *Machine) await(id int, cause *thread) (int, unix.WaitStatus) {
	m.collector.poll()
	m.watchdog.begin(cause)
	var status unix.WaitStatus
	stopped, errno := uintptr(0), unix.EINTR
	for errno == unix.EINTR {
		stopped, _, errno = unix.RawSyscall6(unix.SYS_WAIT4, uintptr(id), uintptr(unsafe.Pointer(&status)), unix.WALL, 0, 0, 0)
	}
	m.watchdog.end()
	if errno != 0 {
		m.fail(cause.process.blame("was lost by the supervisor (" + errno.Error() + ")"))
	}
	return int(stopped), status
}

func setArguments(r *unix.PtraceRegs, args []uint64) {
	for i, register := range []*uint64{&r.Rdi, &r.Rsi, &r.Rdx, &r.R10, &r.R8, &r.R9}[:len(args)] {
		*register = args[i]
	}
}

// try has the kernel make a call in place of the thread's own, whose first arguments it
// replaces. The call must not block. The thread will see only what the handler returns.
func (t *thread) try(number uint64, args ...uint64) int64 {
	if t.call.atExit {
		t.reenter()
	}
	registers := t.Registers
	if number != registers.Orig_rax || len(args) > 0 {
		registers.Orig_rax = number
		setArguments(&registers, args)
		t.setRegisters(&registers)
	}
	if !t.exiting {
		t.proceed(unix.PTRACE_SYSCALL, 0)
	}
	t.getRegisters(&registers)
	t.call.atExit = true
	return int64(registers.Rax)
}

// perform has the kernel make the thread's own call, and returns its result.
func (t *thread) perform() int64 { return t.try(t.Registers.Orig_rax) }

// reenter takes the thread from the exit of a call back to the entry of its own.
func (t *thread) reenter() {
	if t.exiting {
		return
	}
	mask, registers := t.mask(), t.Registers
	registers.Rip, registers.Rax, registers.Orig_rax = registers.Rip-callBytes, registers.Orig_rax, noCall
	t.setMask(allSignals)
	t.setRegisters(&registers)
	t.proceed(unix.PTRACE_CONT, 0)
	t.setMask(mask)
	t.call.atExit = false
}

// inject makes a call in a thread that is in none, by the syscall instruction at code.
func (t *thread) inject(code, number uint64, args ...uint64) (uint64, error) {
	registers := t.Registers
	registers.Rip, registers.Rax, registers.Orig_rax = code, number, noCall
	setArguments(&registers, args)
	t.setRegisters(&registers)
	for stops := 0; stops < 2; { // its entry and its exit
		if t.proceed(unix.PTRACE_SYSCALL, 0).StopSignal() == callStop {
			stops++
		} else if t.exiting {
			return 0, unix.ESRCH
		}
	}
	t.getRegisters(&registers)
	if failed := -int64(registers.Rax); failed > 0 && failed < pageBytes {
		return 0, unix.Errno(failed)
	}
	return registers.Rax, nil
}

// A span is a range of a process's memory, laid out as struct iovec is.
type span struct{ address, size uint64 }

// copyMemory returns how many bytes it could move between data and the spans.
func (t *thread) copyMemory(direction uintptr, data []byte, spans ...span) int {
	if len(data) == 0 || len(spans) == 0 {
		return 0
	}
	local := unix.Iovec{Base: &data[0], Len: uint64(len(data))}
	n, _, errno := unix.RawSyscall6(direction, uintptr(t.Thread), uintptr(unsafe.Pointer(&local)), 1, uintptr(unsafe.Pointer(&spans[0])), uintptr(len(spans)), 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

func (t *thread) readMemory(address uint64, data []byte) {
	if t.copyMemory(unix.SYS_PROCESS_VM_READV, data, span{address, uint64(len(data))}) < len(data) {
		t.call.faulted = true
	}
}

// writeMemory does nothing for a null address, by which programs decline a result.
func (t *thread) writeMemory(address uint64, data []byte) {
	if address != 0 && t.copyMemory(unix.SYS_PROCESS_VM_WRITEV, data, span{address, uint64(len(data))}) < len(data) {
		t.call.faulted = true
	}
}

func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

// load and store move a value that is laid out as in C.
func load[T any](t *thread, address uint64) (value T) {
	t.readMemory(address, bytesOf(&value))
	return value
}

func store[T any](t *thread, address uint64, value T) { t.writeMemory(address, bytesOf(&value)) }

// peek is load for a thread that did not ask for it, and so is not to blame for a bad address.
func peek[T any](t *thread, address uint64) (value T) {
	t.copyMemory(unix.SYS_PROCESS_VM_READV, bytesOf(&value), span{address, uint64(unsafe.Sizeof(value))})
	return value
}

// text reads a C string, or returns "" for a bad address, which is left to the kernel to refuse.
func (t *thread) text(address uint64) string {
	var buffer [unix.PathMax]byte
	for _, size := range []int{256, len(buffer)} {
		n := t.copyMemory(unix.SYS_PROCESS_VM_READV, buffer[:size], span{address, uint64(size)})
		if end := bytes.IndexByte(buffer[:n], 0); end >= 0 {
			return string(buffer[:end])
		}
	}
	return ""
}

// procPath returns the path of one of the thread's entries, within the supervisor's /proc.
func (t *thread) procPath(entry string) string { return fmt.Sprint(t.Thread, "/", entry) }

func (m *Machine) openInProc(path string, flags int) (*os.File, error) {
	fd, err := unix.Openat(m.proc, path, flags|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: "/proc/" + path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// readProc returns nothing for a process that has gone.
func (m *Machine) readProc(path string) []byte {
	file, err := m.openInProc(path, unix.O_RDONLY)
	if err != nil {
		return nil
	}
	defer file.Close()
	data, _ := io.ReadAll(file)
	return data
}

func (m *Machine) linkInProc(path string) string {
	var buffer [unix.PathMax]byte
	n, _ := unix.Readlinkat(m.proc, path, buffer[:])
	return string(buffer[:max(n, 0)])
}

// statFields returns the fields of a stat file in /proc from the third on, which is the state.
func statFields(stat []byte) [][]byte {
	return bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
}

// statusField returns the last word on a line of a status file in /proc.
func statusField(status []byte, name string) string {
	_, rest, _ := bytes.Cut(status, []byte("\n"+name+":"))
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	return string(line[bytes.LastIndexByte(line, '\t')+1:])
}

func pollNow(polls []unix.PollFd) int {
	for len(polls) > 0 {
		n, _, errno := unix.RawSyscall(unix.SYS_POLL, uintptr(unsafe.Pointer(&polls[0])), uintptr(len(polls)), 0)
		if errno != unix.EINTR {
			return int(n)
		}
	}
	return 0
}

func closeNow(fd int) { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

// ignoreStopSignals spares the supervisor the SIGCHLD that every stop would send it.
func ignoreStopSignals() {
	var byDefault sigaction
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGCHLD), uintptr(unsafe.Pointer(&byDefault)), 0, 8, 0, 0)
}

type sigaction struct{ handler, flags, restorer, mask uint64 }

package clock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// A tracer follows one launched process and its descendants, from one thread.
type tracer struct {
	patch    *patch
	pagePath string
	starting map[int]start
}

// A start is a process that is running the mapper.
type start struct {
	registers unix.PtraceRegs // as exec left them
	vdso      uint64
}

// Threads are followed too, since any of them may fork. If the tracer dies, so
// do its processes: none runs on with a clock that no longer obeys.
const traceOptions = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK |
	unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_EXITKILL

func ptrace(request, pid int, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(pid), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

func (t *tracer) adopt(conn *net.UnixConn) {
	runtime.LockOSThread()
	pid, err := caller(conn)
	if err == nil {
		err = ptrace(unix.PTRACE_SEIZE, pid, traceOptions)
	}
	if err != nil {
		fmt.Fprintf(conn, "%v (ptrace must be allowed: kernel.yama.ptrace_scope 0 or 1, and no debugger attached)", err)
		conn.Close()
		return
	}
	fmt.Fprint(conn, tracerReady)
	conn.Close()
	t.follow()
}

// follow keeps the processes going until the last has ended.
func (t *tracer) follow() {
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(-1, &status, unix.WALL|unix.WNOTHREAD, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return
		case status.Stopped():
			t.resume(pid, status.StopSignal(), int(status>>16))
		default:
			delete(t.starting, pid)
		}
	}
}

func (t *tracer) resume(pid int, signal unix.Signal, event int) {
	request, deliver := unix.PTRACE_CONT, unix.Signal(0)
	var err error
	switch _, starting := t.starting[pid]; {
	case event == unix.PTRACE_EVENT_EXEC:
		err = t.runMapper(pid)
	case event == unix.PTRACE_EVENT_STOP && signal != unix.SIGTRAP:
		request = unix.PTRACE_LISTEN // paused: it stays so until SIGCONT
	case event == 0 && starting && signal == unix.SIGTRAP:
		err = t.finishPatch(pid)
	case event == 0:
		deliver = signal
	}
	// A process may be killed at any moment, and then it is no longer there to patch.
	if err != nil && !errors.Is(ptrace(unix.PTRACE_SETOPTIONS, pid, traceOptions), unix.ESRCH) {
		program, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid))
		fmt.Printf("cannot skew the clock of %q: %v\n", program, err)
	}
	_ = ptrace(request, pid, uintptr(deliver))
}

// runMapper sends a process that has just called exec through the mapper.
func (t *tracer) runMapper(pid int) error {
	var s start
	if err := unix.PtraceGetRegs(pid, &s.registers); err != nil {
		return err
	}
	const longMode = 0x33
	if s.registers.Cs != longMode {
		return errors.New("it is not a 64-bit program")
	}
	var err error
	if s.vdso, err = findVDSO(pid, s.registers.Rsp); err != nil {
		return err
	}
	detour := s.registers
	detour.Rip = s.vdso + t.patch.mapperAt()
	detour.Rdi = detour.Rsp - uint64(len(t.pagePath)) - 16 // the stack is free below its top
	if err := write(pid, 0, map[uint64][]byte{detour.Rip: t.patch.mapper, detour.Rdi: []byte(t.pagePath + "\x00")}); err != nil {
		return err
	}
	t.starting[pid] = s
	return unix.PtraceSetRegs(pid, &detour)
}

// finishPatch installs the reader and sends the process to its real beginning.
func (t *tracer) finishPatch(pid int) error {
	s := t.starting[pid]
	delete(t.starting, pid)
	var trapped unix.PtraceRegs
	if err := unix.PtraceGetRegs(pid, &trapped); err != nil {
		return err
	}
	s.registers.Rax, s.registers.Orig_rax = 0, ^uint64(0) // exec has returned
	if err := unix.PtraceSetRegs(pid, &s.registers); err != nil {
		return err
	}
	if result := int64(trapped.Rbx); result < 0 {
		return fmt.Errorf("it cannot map %s: %w", t.pagePath, unix.Errno(-result))
	}
	p := t.patch
	if err := write(pid, s.vdso, map[uint64][]byte{p.entriesAt: p.entries(s.vdso, trapped.Rbx), p.readerAt(): p.reader}); err != nil {
		return err
	}
	return write(pid, s.vdso, p.edits)
}

func write(pid int, base uint64, pieces map[uint64][]byte) error {
	for offset, data := range pieces {
		if _, err := unix.PtracePokeData(pid, uintptr(base+offset), data); err != nil {
			return fmt.Errorf("cannot write to its memory: %w", err)
		}
	}
	return nil
}

// findVDSO reads a new process's stack: the count of arguments, the arguments
// and the environment, each ending in zero, then the auxiliary vector's pairs.
func findVDSO(pid int, stack uint64) (uint64, error) {
	const sysinfoEHDR = 33
	var err error
	next := func() uint64 {
		var word [8]byte
		if err == nil {
			_, err = unix.PtracePeekData(pid, uintptr(stack), word[:])
		}
		stack += 8
		return binary.LittleEndian.Uint64(word[:])
	}
	arguments := next()
	stack += 8 * (arguments + 1)
	for next() != 0 {
	}
	for key := next(); key != 0; key = next() {
		if value := next(); key == sysinfoEHDR {
			return value, err
		}
	}
	if err != nil {
		return 0, fmt.Errorf("cannot read its memory: %w", err)
	}
	return 0, errors.New("it has no vDSO")
}

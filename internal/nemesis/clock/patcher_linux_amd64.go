package clock

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// A patcher patches the vDSO of each process that calls exec.
type patcher struct {
	patch    *patch
	pagePath string
	starting map[int]start
}

// A start is a process that is running the mapper.
type start struct {
	registers unix.PtraceRegs // as exec left them
	vdso      uint64
}

// Stopped implements tracer.Observer.
func (t *patcher) Stopped(stop *tracer.Stop) tracer.Next {
	var err error
	if stop.Kind == tracer.Exec {
		err = t.runMapper(stop)
	} else if _, starting := t.starting[stop.Thread]; starting && stop.Signal == unix.SIGTRAP {
		stop.Signal = 0
		err = t.finishPatch(stop)
	}
	if err != nil {
		complain(stop, err)
	}
	return tracer.Run
}

// Gone implements tracer.Observer.
func (t *patcher) Gone(thread int) { delete(t.starting, thread) }

// runMapper sends a process that has just called exec through the mapper.
func (t *patcher) runMapper(stop *tracer.Stop) error {
	if !stop.Is64Bit() {
		return errors.New("it is not a 64-bit program")
	}
	pid, s := stop.Thread, start{registers: stop.Registers}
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
func (t *patcher) finishPatch(stop *tracer.Stop) error {
	pid, trapped := stop.Thread, stop.Registers
	s := t.starting[pid]
	delete(t.starting, pid)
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

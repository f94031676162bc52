//go:build linux && amd64

package machine

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The entries of the auxiliary vector, which the kernel gives a new program.
const (
	auxEntry  = 9
	auxRandom = 25
	auxPath   = 31
	auxVDSO   = 33
)

// images remembers how to patch what has been loaded before.
type images struct {
	vdso     *vdsoPatch
	programs map[fileID]*program
}

// A program is what the supervisor must know of an executable file.
type program struct {
	isGo bool
	// edits holds the code to write, by its distance from the entry point.
	edits map[int64][]byte
}

// prepareImage takes from a newly loaded program the means to see the real clock or real
// randomness without a call. setUp, if set, may then inject calls by the instruction at code.
func (t *thread) prepareImage(setUp func(t *thread, code uint64) error) error {
	m, p := t.machine(), t.process
	t.getRegisters(&t.Registers)
	aux := map[uint64]uint64{}
	for vector := m.readProc(t.procPath("auxv")); len(vector) >= 16; vector = vector[16:] {
		aux[binary.LittleEndian.Uint64(vector)] = binary.LittleEndian.Uint64(vector[8:])
	}
	p.name, p.refused = strings.Join(strings.Fields(filepath.Base(t.text(aux[auxPath]))), "_"), ""
	t.record("start")
	m.config.Steps.Detail(m.linkInProc(t.procPath("exe")))
	if !t.Is64Bit() {
		return errors.New("it is not a 64-bit program")
	}
	if aux[auxVDSO] == 0 {
		return errors.New("this kernel gives processes no vDSO")
	}
	isGo, err := t.patchCode(aux)
	if err != nil {
		return err
	}
	store(t, aux[auxRandom], [2]uint64{p.random.Uint64(), p.random.Uint64()})

	code, mask := aux[auxVDSO]+m.images.vdso.syscallAt, t.mask()
	t.setMask(allSignals)
	defer t.setMask(mask)
	defer t.setRegisters(&t.Registers)
	shared, err := t.mapPage(code, aux[auxVDSO]+elf.EI_PAD)
	if err != nil {
		return fmt.Errorf("cannot map the clock: %w", err)
	}
	p.memory.release()
	if p.memory = (&memory{page: shared, isGo: isGo}); setUp != nil {
		return setUp(t, code)
	}
	return nil
}

func (t *thread) patchCode(aux map[uint64]uint64) (isGo bool, err error) {
	m := t.machine()
	// Unlike other ways into a process's memory, this file can write to code.
	memory, err := m.openInProc(t.procPath("mem"), unix.O_RDWR)
	if err != nil {
		return false, err
	}
	defer memory.Close()
	if m.images.vdso == nil {
		if m.images.vdso, err = planVDSO(io.NewSectionReader(memory, int64(aux[auxVDSO]), 1<<20)); err != nil {
			return false, err
		}
	}
	_, err = memory.WriteAt(m.images.vdso.image, int64(aux[auxVDSO]))
	program := t.findProgram()
	for distance, code := range program.edits {
		if err == nil {
			_, err = memory.WriteAt(code, int64(aux[auxEntry])+distance)
		}
	}
	return program.isGo, err
}

// mapPage gives the process a new shared page. noName is the address of an empty string.
func (t *thread) mapPage(code, noName uint64) (*sharedPage, error) {
	fd, err := t.inject(code, unix.SYS_MEMFD_CREATE, noName, 0)
	if err != nil {
		return nil, err
	}
	ours, err := unix.PidfdGetfd(t.process.handle, int(fd), 0)
	if err != nil {
		return nil, err
	}
	defer closeNow(ours)
	const readWrite = unix.PROT_READ | unix.PROT_WRITE
	err = unix.Ftruncate(ours, pageBytes)
	_, mapErr := t.inject(code, unix.SYS_MMAP, pageAddress, pageBytes, readWrite, unix.MAP_SHARED|unix.MAP_FIXED_NOREPLACE, fd, 0)
	_, closeErr := t.inject(code, unix.SYS_CLOSE, fd)
	if err := errors.Join(err, mapErr, closeErr); err != nil {
		return nil, err
	}
	mapping, err := unix.Mmap(ours, 0, pageBytes, readWrite, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	return &sharedPage{page: (*page)(unsafe.Pointer(&mapping[0])), mapping: mapping, users: 1}, nil
}

// installFilter makes the process stop at its calls, and at RDTSC where the processor can. Its children inherit both.
func (t *thread) installFilter(code uint64) error {
	filter := t.machine().filter
	header := struct{ length, address uint64 }{length: uint64(len(filter))}
	header.address = t.scratch(nil) + uint64(unsafe.Sizeof(header))
	t.scratch(append(bytesOf(&header), unsafe.Slice((*byte)(unsafe.Pointer(&filter[0])), len(filter)*unix.SizeofSockFilter)...))
	if _, err := t.inject(code, unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, t.scratch(nil)); err != nil {
		return os.NewSyscallError("seccomp", err)
	}
	_, _ = t.inject(code, unix.SYS_PRCTL, unix.PR_SET_TSC, unix.PR_TSC_SIGSEGV) // where it fails, it is as where it does nothing
	return nil
}

func (t *thread) findProgram() *program {
	m := t.machine()
	file, err := m.openInProc(t.procPath("exe"), unix.O_RDONLY)
	if err != nil {
		return &program{} // it may be run, but not read
	}
	defer file.Close()
	var stat unix.Stat_t
	_ = unix.Fstat(int(file.Fd()), &stat) // it cannot fail for an open file
	if m.images.programs == nil {
		m.images.programs = map[fileID]*program{}
	}
	if m.images.programs[idOf(&stat)] == nil {
		m.images.programs[idOf(&stat)] = inspect(file, int(stat.Size))
	}
	return m.images.programs[idOf(&stat)]
}

// inspect finds where Go's runtime reads the processor's cycle counter. Older versions seed
// their random numbers with it, and on many virtual machines the instruction cannot be trapped.
func inspect(file *os.File, size int) *program {
	p := &program{edits: map[int64][]byte{}}
	parsed, err := elf.NewFile(file)
	if err != nil {
		return p
	}
	text := parsed.Section(".text")
	if p.isGo = parsed.Section(".go.buildinfo") != nil; !p.isGo || text == nil || text.Offset+text.Size > uint64(size) {
		return p
	}
	content, err := unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return p
	}
	defer func() { _ = unix.Munmap(content) }()
	for at, code := range cputicksEdits(content[text.Offset:][:text.Size]) {
		p.edits[int64(text.Addr)+int64(at)-int64(parsed.Entry)] = code
	}
	return p
}

// cputicksEdits makes runtime.cputicks return the shared page's monotonic time. The function
// runs RDTSCP or RDTSC, and then joins the two halves of the count and stores it as its result.
func cputicksEdits(text []byte) map[int][]byte {
	const (
		join        = "\x48\xc1\xe2\x20\x48\x01\xd0" // shl rdx, 32; add rax, rdx
		storeResult = "\x48\x89\x44\x24\x08\xc3"     // mov [rsp+8], rax; ret
		nearby      = 16
	)
	at := bytes.Index(text, []byte(join+storeResult))
	if at < nearby || at+len(join+storeResult)+nearby > len(text) {
		return nil
	}
	readPage := binary.LittleEndian.AppendUint32([]byte("\x67\x48\xa1"), pageAddress) // mov rax, [pageAddress]
	code := bytes.Clone(text[at-3 : at+len(join+storeResult)+nearby])
	for _, swap := range [][2]string{
		{"\x0f\x01\xf9" + join, "\x90\x90\x90" + string(readPage)},
		{"\x0f\x31" + join, "\x90\x90" + string(readPage)},
		{"\x0f\xae\xe8\x0f\x31", "\x0f\xae\xe8\x90\x90"}, // lfence; rdtsc, for processors without RDTSCP
	} {
		code = bytes.Replace(code, []byte(swap[0]), []byte(swap[1]), 1)
	}
	return map[int][]byte{at - 3: code}
}

// emulateCycleCounter reports whether the thread has faulted on RDTSC or RDTSCP, and if so, does its work.
func (t *thread) emulateCycleCounter() bool {
	var r unix.PtraceRegs
	t.getRegisters(&r)
	switch code := peek[[3]byte](t, r.Rip); {
	case code == [3]byte{0x0f, 0x01, 0xf9}:
		r.Rip, r.Rcx = r.Rip+3, 0
	case code[0] == 0x0f && code[1] == 0x31:
		r.Rip += 2
	default:
		return false
	}
	t.spend(callTime)
	count := uint64(uptime + t.host().now())
	r.Rax, r.Rdx = count&(1<<32-1), count>>32
	t.setRegisters(&r)
	return true
}

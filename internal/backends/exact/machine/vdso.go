//go:build linux && amd64

package machine

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Programs read the clock without a call, through the vDSO, a small library that the kernel
// maps into each process. Its functions are replaced by the stubs in stub_linux_amd64.s,
// which read a page that the process shares with the supervisor.

const (
	// pageAddress is where every process has that page. Programs and libraries lie far from it.
	pageAddress = 0x70000000
	endMark     = 0x0b0f0b0f0b0f0b0f // four undefined instructions

	// The clocks that show the date, and those that show the time since the start, as bits.
	wallClocks      = 1<<unix.CLOCK_REALTIME | 1<<unix.CLOCK_REALTIME_COARSE | 1<<unix.CLOCK_REALTIME_ALARM | 1<<unix.CLOCK_TAI
	monotonicClocks = 1<<unix.CLOCK_MONOTONIC | 1<<unix.CLOCK_MONOTONIC_RAW | 1<<unix.CLOCK_MONOTONIC_COARSE |
		1<<unix.CLOCK_BOOTTIME | 1<<unix.CLOCK_BOOTTIME_ALARM
)

// page is the layout of the shared page.
type page struct {
	// A reading moves both clocks on. Once the monotonic one reaches limit, a reading is a call.
	monotonic, limit time.Duration
	wall, wallStep   time.Duration
	// scratch holds the arguments of calls that the supervisor makes the process make.
	scratch [pageBytes - 32]byte
}

// A sharedPage is also used by the children that a process forks.
type sharedPage struct {
	*page
	mapping []byte
	users   int
}

func (m *memory) release() {
	if m == nil {
		return
	}
	if m.page.users--; m.page.users == 0 {
		_ = unix.Munmap(m.page.mapping) // it fails only for what is no mapping
	}
}

// scratch puts data where the process can see it until the next such use, and returns its address.
func (t *thread) scratch(data []byte) uint64 {
	copy(t.process.memory.page.scratch[:], data)
	return pageAddress + uint64(unsafe.Offsetof(page{}.scratch))
}

// showClock prepares the page for the thread to run.
func (t *thread) showClock() {
	h, p := t.host(), t.process.memory.page
	p.monotonic, p.limit = uptime+h.now(), uptime+h.machine.now+Quantum
	p.wall, p.wallStep = h.wall(), time.Duration(readingTime*(1+h.skew.Drift))
}

// readClock charges the thread for the readings that it has made.
func (t *thread) readClock() {
	t.spend(min(max(0, t.process.memory.page.monotonic-uptime-t.host().now()), 2*Quantum))
}

func stubs() (clockGettime, gettimeofday, time, clockGetres, getcpu, missing *byte)

// machineCode returns the code from start up to its end mark.
func machineCode(start *byte) []byte {
	mark := binary.LittleEndian.AppendUint64(nil, endMark)
	for length := len(mark); ; length++ {
		if text, found := bytes.CutSuffix(unsafe.Slice(start, length), mark); found {
			return text
		}
	}
}

// A vdsoPatch is what to write over the start of the vDSO, which is the same in every process.
type vdsoPatch struct {
	image []byte
	// syscallAt is the offset of a syscall instruction.
	syscallAt uint64
}

// planVDSO puts the stubs at the start of the vDSO's code, and points its symbols at them.
func planVDSO(original io.ReaderAt) (*vdsoPatch, error) {
	file, err := elf.NewFile(original)
	if err != nil {
		return nil, fmt.Errorf("cannot read the vDSO: %w", err)
	}
	symbols, err := file.DynamicSymbols()
	table, text := file.SectionByType(elf.SHT_DYNSYM), file.Section(".text")
	if err != nil || text == nil || table.Offset > text.Offset || text.Addr != text.Offset {
		return nil, errors.New("this kernel's vDSO has an unknown layout")
	}
	p := &vdsoPatch{image: make([]byte, text.Offset)}
	if _, err := original.ReadAt(p.image, 0); err != nil {
		return nil, err
	}
	p.syscallAt, p.image = text.Offset, append(p.image, 0x0f, 0x05)
	clockGettime, gettimeofday, seconds, clockGetres, getcpu, missing := stubs()
	known := map[string]*byte{"clock_gettime": clockGettime, "gettimeofday": gettimeofday, "time": seconds, "clock_getres": clockGetres, "getcpu": getcpu}
	placed := map[*byte]uint64{}
	for i, symbol := range symbols {
		if elf.ST_TYPE(symbol.Info) != elf.STT_FUNC {
			continue
		}
		stub := known[strings.TrimPrefix(symbol.Name, "__vdso_")]
		if stub == nil {
			stub = missing
		}
		if placed[stub] == 0 {
			placed[stub], p.image = uint64(len(p.image)), append(p.image, machineCode(stub)...)
		}
		// DynamicSymbols leaves out the table's first, empty entry.
		binary.LittleEndian.PutUint64(p.image[table.Offset+uint64(i+1)*elf.Sym64Size+uint64(unsafe.Offsetof(elf.Sym64{}.Value)):], placed[stub])
	}
	if uint64(len(p.image)) > text.Offset+text.Size {
		return nil, errors.New("this kernel's vDSO has no room for the patch")
	}
	return p, nil
}

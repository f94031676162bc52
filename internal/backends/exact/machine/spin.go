//go:build linux && amd64

package machine

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A thread that waits for another in a loop without calls would never give way. Go's runtime
// has such loops. The watchdog stops a thread that has computed for long, but where it stops
// is chance, and must leave no trace. So the thread is stepped, an instruction at a time:
//
//   - If it comes back to the very same registers and memory, it would go round for ever, and
//     the number of rounds cannot matter. It is parked at a point that the loop alone decides.
//   - If not, it goes on as if nothing had happened.

const (
	// The first look at a thread takes fewestSteps. Each further look takes twice as many.
	fewestSteps, mostSteps = 256, 16 << 10
	longestSpinPause       = 50 * time.Millisecond
)

// A stepper moves a thread on by single instructions.
type stepper struct {
	*thread
	registers unix.PtraceRegs
	// other is the stop that came in place of a step's, if any.
	other unix.WaitStatus
}

// examine parks the thread if it is in an endless loop. It returns the stop that the thread ran into meanwhile, or 0.
func (t *thread) examine() unix.WaitStatus {
	// The kernel would take away the handler of a step's signal, if that were blocked.
	mask := t.mask()
	t.setMask(mask &^ setOf(unix.SIGTRAP))
	defer t.setMask(mask)
	s := stepper{thread: t}
	t.getRegisters(&s.registers)
	steps := min(fewestSteps<<min(t.looks, 16), mostSteps)
	if t.looks++; s.registers.Orig_rax != noCall || !s.findLoop(steps) {
		return s.other
	}
	t.Registers = s.registers
	t.record("spin")
	t.spins++
	t.call.deadline = t.host().after(min(Quantum<<min(2*t.spins-2, 16), longestSpinPause))
	t.park(wait{deaf: true})
	t.call.deadline = deadline{}
	return 0
}

// step reports false, and does not move, at an instruction that would show that it is being stepped.
func (s *stepper) step() bool {
	const breakpoint, pushFlags, trapAndResumeFlags = 0xcc, 0x9c, 1<<8 | 1<<16
	if code := peek[[2]byte](s.thread, s.registers.Rip); code == [2]byte{0x0f, 0x05} || code[0] == breakpoint || code[0] == pushFlags {
		return false
	}
	if status := s.proceed(unix.PTRACE_SINGLESTEP, 0); status.StopSignal() != unix.SIGTRAP || eventOf(status) != 0 {
		s.other = status
		return false
	}
	s.getRegisters(&s.registers)
	s.registers.Eflags &^= trapAndResumeFlags
	return true
}

// follow reports whether the thread's next steps lead through the given registers.
func (s *stepper) follow(trace []string) bool {
	return !slices.ContainsFunc(trace, func(registers string) bool { return !s.step() || s.state() != registers })
}

func (s *stepper) state() string { return string(bytesOf(&s.registers)) }

// findLoop reports whether the thread is in an endless loop of at most so many steps, and if so leaves it at the loop's own point.
func (s *stepper) findLoop(steps int) bool {
	if !s.step() {
		return false
	}
	var round []string
	for first := s.state(); len(round) == 0 || s.state() != first; round = append(round, s.state()) {
		if len(round) == steps || !s.step() {
			return false
		}
	}
	point, seed := leastRotation(round)+1, maphash.MakeSeed()
	if !s.follow(round[:point]) {
		return false
	}
	before, known := s.hashState(seed)
	if !known || !s.follow(slices.Concat(round[point:], round[:point])) {
		return false
	}
	after, known := s.hashState(seed)
	return known && after == before
}

// leastRotation returns where the round must begin to sort first, which is the same item wherever it begins now.
func leastRotation(round []string) (least int) {
	twice := slices.Concat(round, round)
	for i := range round {
		if slices.Compare(twice[i:][:len(round)], twice[least:][:len(round)]) < 0 {
			least = i
		}
	}
	return least
}

// hashState hashes the thread's vector registers, and the pages that its process has in use and may write to.
func (t *thread) hashState(seed maphash.Seed) (sum uint64, known bool) {
	const presentOrSwapped, pagesAtOnce = 3 << 62, 4096
	m := t.machine()
	pagemap, err := m.openInProc(t.procPath("pagemap"), unix.O_RDONLY)
	if err != nil {
		return 0, false
	}
	defer pagemap.Close()
	var hash maphash.Hash
	hash.SetSeed(seed)
	var vectors [512]byte
	_ = t.request(unix.PTRACE_GETFPREGS, 0, unsafe.Pointer(&vectors))
	hash.Write(vectors[:])
	entries, data := make([]byte, 8*pagesAtOnce), make([]byte, 256*pageBytes)
	var spans []span
	flush := func() {
		hash.Write(data[:t.copyMemory(unix.SYS_PROCESS_VM_READV, data, spans...)])
		spans = spans[:0]
	}
	for line := range bytes.Lines(m.readProc(t.procPath("maps"))) {
		var start, end uint64
		var mode string
		if _, _ = fmt.Sscanf(string(line), "%x-%x %s", &start, &end, &mode); len(mode) < 2 || mode[1] != 'w' {
			continue
		}
		for ; start < end; start += pagesAtOnce * pageBytes {
			n, err := pagemap.ReadAt(entries[:8*min(pagesAtOnce, (end-start)/pageBytes)], int64(start/pageBytes*8))
			if err != nil {
				return 0, false
			}
			for i := range n / 8 {
				if binary.LittleEndian.Uint64(entries[8*i:])&presentOrSwapped == 0 {
					continue
				}
				if spans = append(spans, span{start + uint64(i)*pageBytes, pageBytes}); len(spans) == len(data)/pageBytes {
					flush()
				}
			}
		}
	}
	flush()
	return hash.Sum64(), true
}

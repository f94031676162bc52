//go:build linux && amd64

package machine

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/random"
)

// Process is a running program.
type Process struct {
	id     int
	handle int // a pidfd
	name   string
	host   *Host
	// threads is oldest first. The first thread may have ended before the others.
	threads []*thread
	memory  *memory
	random  *rand.ChaCha8
	// namespace is the first process of its PID namespace, which may be itself, or nil for the machine's.
	namespace *Process
	// outer is, for such a first process, that of the namespace around.
	outer *Process
	// vforker is the thread that waits until this process has loaded a program or ended.
	vforker *thread
	// paused is by Host.SetPaused, and stopped by SIGSTOP.
	paused, stopped bool

	timers    map[int]*timer
	madeTimer int
	cpu       time.Duration
	// calls counts its calls. refused is the last that was said not to exist, and refusedAt that one's count.
	calls, refusedAt int
	refused          string

	status unix.WaitStatus
	// ended, if set, is called once it is gone.
	ended func(syscall.WaitStatus)
}

// A memory is an address space.
type memory struct {
	page *sharedPage
	isGo bool
}

func (p *Process) blame(what string) error {
	return fmt.Errorf("%s on %s %s; use --on local for this test", p.name, p.host.Name, what)
}

func (m *Machine) addProcess(id int, host *Host, key random.Key) *Process {
	p := &Process{id: id, host: host, timers: map[int]*timer{}}
	p.seed(key)
	var err error
	if p.handle, err = unix.PidfdOpen(id, 0); err != nil {
		m.fail(fmt.Errorf("cannot follow a process: pidfd_open: %w", err))
	}
	m.processes = append(m.processes, p)
	return p
}

func (p *Process) seed(key random.Key) {
	var seed [32]byte
	for i := range uint64(4) {
		binary.LittleEndian.PutUint64(seed[8*i:], uint64(key.With(i)))
	}
	p.random = rand.NewChaCha8(seed)
}

func (p *Process) addThread(id int) *thread {
	h := p.host
	h.machine.born++
	t := &thread{number: h.machine.born, process: p}
	t.Thread = id
	p.threads, h.threads, h.woken = append(p.threads, t), append(h.threads, t), true
	return t
}

func (p *Process) removeThread(t *thread) {
	t.wake()
	t.endCall()
	t.exiting = true
	p.threads, p.host.threads = without(p.threads, t), without(p.host.threads, t)
}

func without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == item })
}

func (p *Process) moveTo(h *Host) {
	for _, t := range p.threads {
		p.host.threads, h.threads = without(p.host.threads, t), append(h.threads, t)
	}
	for _, t := range p.threads {
		if slices.Contains(p.host.futexes, t) {
			p.host.futexes, h.futexes = without(p.host.futexes, t), append(h.futexes, t)
		}
	}
	h.clock = max(h.clock, p.host.clock) // its clock must not go back
	p.host, h.woken = h, true
}

// forked takes up the thread or process that t has just made.
func (t *thread) forked(event int) {
	id, err := unix.PtraceGetEventMsg(t.Thread)
	if err != nil {
		return // it has been killed
	}
	t.getRegisters(&t.Registers)
	t.record("clone")
	t.spend(callTime)
	var flags uint64
	switch t.Registers.Orig_rax {
	case unix.SYS_CLONE:
		flags = t.arg(0)
	case unix.SYS_VFORK:
		flags = unix.CLONE_VM
	}
	p := t.process
	if flags&unix.CLONE_THREAD == 0 {
		p = p.fork(int(id), flags)
	}
	child := p.addThread(int(id))
	child.await() // its first stop is a SIGSTOP, which is never delivered
	if event == unix.PTRACE_EVENT_VFORK {
		p.vforker, t.held = t, true
	}
}

func (p *Process) fork(id int, flags uint64) *Process {
	child := p.host.machine.addProcess(id, p.host, p.host.draw())
	child.name, child.memory, child.namespace = p.name, p.memory, p.namespace
	if flags&unix.CLONE_VM == 0 {
		child.memory = new(*p.memory)
	}
	child.memory.page.users++
	// Not only CLONE_NEWPID makes a first process: so does the first fork after an unshare.
	if p.host.machine.innerID(id) == 1 {
		child.namespace, child.outer = child, p.namespace
	}
	return child
}

// innerID returns a thread's id as it sees it itself.
func (m *Machine) innerID(id int) int {
	inner, _ := strconv.Atoi(statusField(m.readProc(fmt.Sprint(id, "/status")), "NSpid"))
	return inner
}

func (p *Process) releaseVforker() {
	if t := p.vforker; t != nil {
		p.vforker, t.held, t.host().woken = nil, false, true
	}
}

// loaded takes up the program that exec has just loaded.
func (t *thread) loaded() {
	p := t.process
	t.proceed(unix.PTRACE_SYSCALL, 0) // to the exit of exec, before which registers cannot be changed
	p.releaseVforker()
	if p.host.guest != nil {
		p.moveTo(p.host.guest)
	}
	for id, timer := range p.timers {
		if id != realTimer {
			timer.stop()
			delete(p.timers, id)
		}
	}
	if err := t.prepareImage(nil); err != nil && !t.exiting {
		t.giveUp("could not be prepared for tracing: " + err.Error())
	}
}

// exec has work to do only where it ends other threads, which the kernel waits for.
func (t *thread) exec() outcome {
	p, m := t.process, t.machine()
	if len(p.threads) == 1 && t.Thread == p.id {
		return pass
	}
	t.release(unix.PTRACE_SYSCALL, 0)
	for m.err == nil {
		switch id, status := m.await(-1, t); {
		case !status.Stopped():
		case status.StopSignal() == callStop: // it failed
			var registers unix.PtraceRegs
			t.getRegisters(&registers)
			t.call.atExit = true
			return result(registers.Rax)
		case eventOf(status) == unix.PTRACE_EVENT_EXEC:
			for _, other := range without(slices.Clone(p.threads), t) {
				p.removeThread(other)
			}
			t.Thread = p.id
			t.endCall()
			t.loaded()
			return result(0)
		default:
			_ = unix.PtraceCont(id, 0)
		}
	}
	return failure(unix.ENOSYS)
}

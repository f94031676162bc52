//go:build linux && amd64

package machine

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/agenda"
	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/backends/exact/transport"
	"github.com/faultline/faultline/internal/random"
)

// Config describes a machine.
type Config struct {
	Seed uint64
	// Dir is a folder on a new tmpfs. Files on that file system are the machine's own.
	// /tmp and /dev/shm must be new too.
	Dir   string
	Steps *steps.Recorder
	// CPU is the real processor to run on. On one, switching threads is several times as quick.
	CPU int
	// Disks says that Host.FollowDisk will be used, for which more calls must stop.
	Disks bool
	// Patience is how long a thread may go without a call, in real time.
	Patience time.Duration
}

// Machine is a set of hosts in virtual time. Only the goroutine that made it may use it.
type Machine struct {
	// Network carries all traffic between sockets.
	Network *transport.Network

	config Config
	key    random.Key
	now    time.Duration
	timers agenda.Queue[func()]
	hosts  []*Host
	// processes holds those that live, oldest first, and born counts all threads so far.
	processes []*Process
	born      int
	// switchOdds says that a thread gives way at one call in so many.
	switchOdds int
	// stirred says that a descriptor may have become ready, and interrupted that Run is to return.
	stirred, interrupted bool
	err                  error

	// proc is the supervisor's own /proc. The one that is mounted shows the programs' ids.
	proc      int
	filter    []unix.SockFilter
	calls     map[uint64]*callType
	images    images
	files     files
	ends      ends
	standIns  standIns
	watchdog  watchdog
	collector collector
	polls     []unix.PollFd
}

// New makes a machine. It takes over the process, which must be the first of its own PID,
// mount and network namespaces, and which frees the machine by exiting.
func New(config Config) (*Machine, error) {
	if os.Getpid() != 1 {
		return nil, errors.New("a machine needs namespaces of its own")
	}
	runtime.LockOSThread() // only the thread that traces a process may command it
	m := &Machine{config: config, key: random.Key(config.Seed).Named("machine")}
	m.collector.takeOver()
	m.switchOdds = []int{3, 8, 20}[m.key.Named("switches").Below(3)]
	m.Network = transport.New(m.key.Named("network"), m)
	m.calls, m.filter = buildTable(config.Disks)
	for _, step := range []func() error{m.openProc, m.files.open(config.Dir), m.ends.open, m.standIns.open(config.Dir), m.prepareThread, m.startInit} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	go m.watch()
	return m, nil
}

const procMountFlags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC

func (m *Machine) openProc() (err error) {
	if err = unix.Mount("proc", "/proc", "proc", procMountFlags, ""); err != nil {
		return fmt.Errorf("cannot mount a /proc, as in a container that hides parts of it: %w", err)
	}
	m.proc, err = unix.Open("/proc", unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	return err
}

// prepareThread sets what programs inherit from the thread that starts them.
func (m *Machine) prepareThread() error {
	const noRandomAddresses = 0x0040000
	if _, _, errno := unix.RawSyscall(unix.SYS_PERSONALITY, noRandomAddresses, 0, 0); errno != 0 {
		return fmt.Errorf("cannot turn off random addresses: %w", errno)
	}
	var one unix.CPUSet
	one.Set(m.config.CPU)
	_ = unix.SchedSetaffinity(0, &one) // only speed depends on it
	unix.Umask(0o022)
	_ = unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}) // lowering a limit cannot fail
	ignoreStopSignals()
	// The supervisor's own threads come and go at random, and must not use up the programs' ids.
	return os.NewSyscallError("unshare", unix.Unshare(unix.CLONE_NEWPID))
}

// Now returns the time since the machine was made.
func (m *Machine) Now() time.Duration { return m.now }

// At has Run call f at a time, or as soon as it can if that has passed.
func (m *Machine) At(at time.Duration, f func()) { m.timers.Add(max(at, m.now), f) }

// Interrupt makes Run return without going on to a later instant.
func (m *Machine) Interrupt() { m.interrupted = true }

// Err returns why the machine has stopped for good, or nil.
func (m *Machine) Err() error { return m.err }

func (m *Machine) fail(err error) {
	if m.err == nil {
		m.err = err
	}
}

// Run runs the programs until a time, or until Interrupt is called or the machine fails.
func (m *Machine) Run(until time.Duration) {
	for m.err == nil {
		for m.timers.Due(m.now) {
			_, f := m.timers.Take()
			f()
		}
		if m.settle(); m.timers.Due(m.now) {
			continue
		}
		if m.interrupted {
			m.interrupted = false
			return
		}
		if !m.timers.Due(until) {
			m.now = max(m.now, until)
			return
		}
		m.now, _ = m.timers.First()
	}
}

// settle runs threads until none can go on at this instant.
func (m *Machine) settle() {
	for m.err == nil {
		for i := 0; i < len(m.hosts); i++ { // a thread may add a host
			m.hosts[i].run()
		}
		if m.stirred {
			m.stirred = false
			m.ends.serve()
			m.wakeReady(m.hosts...)
		}
		if !m.stirred && !m.anyRunnable() {
			return
		}
	}
}

func (m *Machine) anyRunnable() bool {
	for _, h := range m.hosts {
		if h.woken && h.busyUntil <= m.now {
			return true
		}
	}
	return false
}

// wakeReady wakes the threads that wait for a descriptor which is now ready.
func (m *Machine) wakeReady(hosts ...*Host) {
	polls := m.polls[:0]
	for _, h := range hosts {
		for _, t := range h.threads {
			if t.parked {
				polls = append(polls, t.wait.polls...)
			}
		}
	}
	if m.polls = polls; pollNow(polls) == 0 {
		return
	}
	for _, h := range hosts {
		for _, t := range h.threads {
			if !t.parked {
				continue
			}
			own := polls[:len(t.wait.polls)]
			polls = polls[len(own):]
			for i := range own {
				if own[i].Revents != 0 {
					t.wake()
				}
			}
		}
	}
}

//go:build linux && amd64

package machine

import (
	"time"

	"golang.org/x/sys/unix"
)

// Questions about the computer, which has the same answers in every run.

const (
	// With one processor, runtimes would leave out the code in which most races are.
	processors  = 2
	memoryBytes = 8 << 30
	freeBytes   = 6 << 30
	// tick is the unit of times, and of the times in /proc.
	tick = time.Second / 100
	// mostRandomBytes is where the kernel too cuts a request short.
	mostRandomBytes = 32<<20 - 1
)

// HostCall is a system call that only this machine has. It returns the IPv4 address of the
// host that its first argument, a C string, names. If the second is not zero, the calling
// process becomes that host's agent.
const HostCall = 0xfa17

func (t *thread) findHost() outcome {
	m := t.machine()
	node := m.Host(t.text(t.arg(0)))
	if t.arg(1) != 0 {
		agent := m.addHost("the agent of " + node.Name)
		agent.guest, agent.stack = node, node.stack
		t.process.moveTo(agent)
	}
	a := node.Address().As4()
	return result(int(a[0])<<24 | int(a[1])<<16 | int(a[2])<<8 | int(a[3]))
}

func (t *thread) randomBytes(count uint64) []byte {
	data := make([]byte, min(count, mostRandomBytes))
	_, _ = t.process.random.Read(data) // it cannot fail
	return data
}

func (t *thread) getrandom() outcome {
	data := t.randomBytes(t.arg(1))
	t.writeMemory(t.arg(0), data)
	return result(len(data))
}

func (t *thread) getaffinity() outcome {
	if uint32(t.arg(1)) < 8 {
		return failure(unix.EINVAL)
	}
	store(t, t.arg(2), uint64(1<<processors-1))
	return result(8)
}

func (t *thread) getcpu() outcome {
	store(t, t.arg(0), uint32(0))
	store(t, t.arg(1), uint32(0))
	return result(0)
}

func (t *thread) getrusage() outcome {
	used := map[int]time.Duration{unix.RUSAGE_SELF: t.process.cpu, unix.RUSAGE_THREAD: t.cpu}[t.intArg(0)]
	store(t, t.arg(1), unix.Rusage{Utime: toTimeval(used), Maxrss: residentBytes >> 10})
	return result(0)
}

func (t *thread) times() outcome {
	store(t, t.arg(0), unix.Tms{Utime: int64(t.process.cpu / tick)})
	return result(int64((uptime + t.host().now()) / tick))
}

func (t *thread) sysinfo() outcome {
	store(t, t.arg(0), unix.Sysinfo_t{Uptime: int64((uptime + t.host().now()) / time.Second), Totalram: memoryBytes, Freeram: freeBytes, Procs: 1, Unit: 1})
	return result(0)
}

func (t *thread) nothing() outcome { return result(0) }

// missing says that a call does not exist, where every caller has another way.
func (t *thread) missing() outcome { return failure(unix.ENOSYS) }

// refuse says so too, and remembers it, in case the program has no other way.
func (t *thread) refuse() outcome {
	p := t.process
	p.refused, p.refusedAt = t.call.name, p.calls
	return failure(unix.ENOSYS)
}

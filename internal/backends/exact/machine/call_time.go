//go:build linux && amd64

package machine

import (
	"time"

	"golang.org/x/sys/unix"
)

// Clocks and sleeps. Most readings never get here: see vdso.go.

func isWallClock(id int) bool      { return uint(id) < 32 && wallClocks>>id&1 != 0 }
func isMonotonicClock(id int) bool { return uint(id) < 32 && monotonicClocks>>id&1 != 0 }

func (t *thread) clockGettime() outcome {
	var now time.Duration
	switch id := t.intArg(0); {
	case isWallClock(id):
		now = t.host().wall()
	case isMonotonicClock(id):
		now = uptime + t.host().now()
	case id == unix.CLOCK_THREAD_CPUTIME_ID:
		now = t.cpu
	case id == unix.CLOCK_PROCESS_CPUTIME_ID, id < 0: // the latter are other threads' and processes' times
		now = t.process.cpu
	default:
		return failure(unix.EINVAL)
	}
	store(t, t.arg(1), unix.NsecToTimespec(int64(now)))
	return result(0)
}

func (t *thread) clockGetres() outcome {
	store(t, t.arg(1), unix.Timespec{Nsec: 1})
	return result(0)
}

func (t *thread) gettimeofday() outcome {
	store(t, t.arg(0), toTimeval(t.host().wall()))
	store(t, t.arg(1), uint64(0))
	return result(0)
}

func (t *thread) seconds() outcome {
	now := int64(t.host().wall() / time.Second)
	store(t, t.arg(0), now)
	return result(now)
}

func toTimeval(d time.Duration) unix.Timeval {
	return unix.Timeval{Sec: int64(d / time.Second), Usec: int64(d % time.Second / time.Microsecond)}
}

// toDuration caps a time that stands for "never", and reports whether the time is well formed.
func toDuration(seconds, nanoseconds int64) (time.Duration, bool) {
	const most = int64(never / 2 / time.Second)
	return time.Duration(min(seconds, most))*time.Second + time.Duration(nanoseconds), seconds >= 0 && uint64(nanoseconds) < 1e9
}

func (t *thread) loadTimespec(address uint64) (time.Duration, bool) {
	spec := load[unix.Timespec](t, address)
	return toDuration(spec.Sec, spec.Nsec)
}

// timeoutAt gives the call the timeout at an address, if that is not null, and reports whether it is well formed.
func (t *thread) timeoutAt(address uint64) bool {
	if address == 0 || t.call.deadline.set {
		return true
	}
	d, valid := t.loadTimespec(address)
	t.timeout(d)
	return valid
}

// deadlineOn returns the deadline at which a clock shows a time.
func deadlineOn(wall bool, shown time.Duration) deadline {
	if !wall {
		shown -= uptime
	}
	return deadline{at: shown, set: true, wall: wall}
}

func (t *thread) nanosleep() outcome {
	// Go's monitor thread naps 20 µs at a time, which would be most of a run's calls.
	// A sleep may always last longer than asked, and Go's timers do not use this call.
	const monitorNap, longerNap = 20 * time.Microsecond, 5 * time.Millisecond
	if t.process.memory.isGo && !t.call.deadline.set {
		if d, valid := t.loadTimespec(t.arg(0)); valid && d >= monitorNap {
			t.timeout(max(d, longerNap))
		}
	}
	return t.sleep(t.arg(0), t.arg(1))
}

func (t *thread) clockNanosleep() outcome {
	id := t.intArg(0)
	if !isWallClock(id) && !isMonotonicClock(id) {
		return failure(unix.EINVAL)
	}
	if t.arg(1)&unix.TIMER_ABSTIME == 0 {
		return t.sleep(t.arg(2), t.arg(3))
	}
	shown, valid := t.loadTimespec(t.arg(2))
	if t.call.deadline = deadlineOn(isWallClock(id), shown); !valid {
		return failure(unix.EINVAL)
	}
	return t.sleep(t.arg(2), 0)
}

func (t *thread) sleep(request, remaining uint64) outcome {
	switch {
	case request == 0:
		return failure(unix.EFAULT)
	case !t.timeoutAt(request):
		return failure(unix.EINVAL)
	case t.expired():
		return result(0)
	}
	out := t.park(wait{})
	if out.kind != parked {
		store(t, remaining, unix.NsecToTimespec(int64(t.host().left(t.call.deadline))))
	}
	return out
}

// yield gives way. A thread that keeps doing so is waiting for something, and sleeps ever longer.
func (t *thread) yield() outcome {
	const freeYields, longest = 3, time.Millisecond
	if !t.call.begun {
		t.yields++
		t.machine().wakeReady(t.host())
		t.timeout(min(longest, time.Duration(max(0, t.yields-freeYields))*Quantum/4))
	}
	if t.expired() {
		return result(0)
	}
	return t.park(wait{deaf: true})
}

// forbidden refuses to set the clock, as the kernel does for an ordinary user.
func (t *thread) forbidden() outcome { return failure(unix.EPERM) }

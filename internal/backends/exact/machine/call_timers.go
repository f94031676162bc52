//go:build linux && amd64

package machine

import (
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Timers that send a signal, and timerfds. Those that count processor time never fire.

// realTimer is the key of the timer of alarm and setitimer, among those of timer_create.
const realTimer = -1

type timer struct {
	host *Host
	// wall says that its absolute times are dates. fire is nil if it counts processor time.
	wall     bool
	fire     func(times uint64)
	next     deadline
	interval time.Duration
	// version outdates the wake-ups of earlier settings.
	version int
}

func (m *timer) stop() { m.set(deadline{}, 0) }

func (m *timer) set(next deadline, interval time.Duration) {
	timers := &m.host.machine.standIns.wallTimers
	if *timers = without(*timers, m); next.wall {
		*timers = append(*timers, m)
	}
	m.next, m.interval = next, interval
	m.schedule()
}

func (m *timer) schedule() {
	m.version++
	if !m.next.set || m.fire == nil {
		return
	}
	h, version := m.host, m.version
	h.machine.At(h.due(m.next), func() {
		if m.version == version {
			m.catchUp()
			m.schedule()
		}
	})
}

// catchUp fires the timer if its time has come.
func (m *timer) catchUp() {
	if m.fire == nil || m.host.left(m.next) > 0 {
		return
	}
	times := time.Duration(1)
	if m.interval > 0 {
		now := m.host.now()
		if m.next.wall {
			now = m.host.wall()
		}
		times += (now - m.next.at) / m.interval
		m.next.at += times * m.interval
	} else {
		m.next = deadline{}
	}
	m.fire(uint64(times))
}

// left returns the time until it fires, which is zero only if it is not set.
func (m *timer) left() time.Duration {
	if !m.next.set {
		return 0
	}
	return max(m.host.left(m.next), time.Microsecond)
}

func (m *timer) setAfter(d, interval time.Duration) {
	if d == 0 {
		m.stop()
	} else {
		m.set(m.host.after(d), interval)
	}
}

// intervalTimer returns one of the three timers of setitimer.
func (t *thread) intervalTimer(which int) *timer {
	p, key := t.process, realTimer-which
	if p.timers[key] == nil {
		p.timers[key] = &timer{host: t.host()}
		if key == realTimer {
			p.timers[key].fire = func(uint64) { p.signal(unix.SIGALRM) }
		}
	}
	return p.timers[key]
}

func (t *thread) alarm() outcome {
	m := t.intervalTimer(0)
	left := m.left()
	m.setAfter(time.Duration(uint32(t.arg(0)))*time.Second, 0)
	if left == 0 {
		return result(0)
	}
	return result(int64(max(1, left.Round(time.Second)/time.Second)))
}

func (t *thread) getitimer() outcome { return t.swapIntervalTimer(0, t.arg(1)) }
func (t *thread) setitimer() outcome { return t.swapIntervalTimer(t.arg(1), t.arg(2)) }

func (t *thread) swapIntervalTimer(setting, old uint64) outcome {
	if uint(t.intArg(0)) > uint(unix.ItimerProf) {
		return failure(unix.EINVAL)
	}
	m := t.intervalTimer(t.intArg(0))
	before := unix.Itimerval{Interval: toTimeval(m.interval), Value: toTimeval(m.left())}
	if setting != 0 {
		given := load[unix.Itimerval](t, setting)
		first, valid := toDuration(given.Value.Sec, given.Value.Usec*1000)
		interval, alsoValid := toDuration(given.Interval.Sec, given.Interval.Usec*1000)
		if !valid || !alsoValid {
			return failure(unix.EINVAL)
		}
		m.setAfter(first, interval)
	}
	store(t, old, before)
	return result(0)
}

func (t *thread) timerCreate() outcome {
	const none, toThread, fromTimer = 1, 4, -2 // SIGEV_NONE, SIGEV_THREAD_ID, SI_TIMER
	type sigevent struct {
		value               uint64
		signal, how, thread int32
	}
	p, clock := t.process, t.intArg(0)
	id := p.madeTimer
	event := sigevent{value: uint64(id), signal: int32(unix.SIGALRM)}
	if t.arg(1) != 0 {
		event = load[sigevent](t, t.arg(1))
	}
	info := siginfo{signal: event.signal, code: fromTimer, pid: int32(id), value: event.value}
	send := func() {
		_, _, _ = unix.Syscall(unix.SYS_RT_SIGQUEUEINFO, uintptr(p.id), uintptr(info.signal), uintptr(unsafe.Pointer(&info)))
	}
	if event.how == toThread {
		i := slices.IndexFunc(p.threads, func(other *thread) bool { return t.machine().innerID(other.Thread) == int(event.thread) })
		if i < 0 {
			return failure(unix.EINVAL)
		}
		target := p.threads[i].Thread
		send = func() { // it fails if the thread has ended
			_, _, _ = unix.Syscall6(unix.SYS_RT_TGSIGQUEUEINFO, uintptr(p.id), uintptr(target), uintptr(info.signal), uintptr(unsafe.Pointer(&info)), 0, 0)
		}
	}
	m := &timer{host: t.host(), wall: isWallClock(clock)}
	if m.wall || isMonotonicClock(clock) {
		m.fire = func(uint64) {
			if event.how != none {
				send()
				p.afterSignal()
			}
		}
	}
	p.timers[id], p.madeTimer = m, id+1
	store(t, t.arg(2), int32(id))
	return result(0)
}

// posixTimer returns the timer that the first argument names, or nil.
func (t *thread) posixTimer() *timer {
	if t.intArg(0) < 0 {
		return nil
	}
	return t.process.timers[t.intArg(0)]
}

func (t *thread) timerSettime() outcome { return t.swapTimer(t.posixTimer(), t.arg(2), t.arg(3)) }
func (t *thread) timerGettime() outcome { return t.swapTimer(t.posixTimer(), 0, t.arg(1)) }

func (t *thread) timerDelete() outcome {
	m := t.posixTimer()
	if m == nil {
		return failure(unix.EINVAL)
	}
	m.stop()
	delete(t.process.timers, t.intArg(0))
	return result(0)
}

// swapTimer stores a timer's setting at old, and takes a new one from setting. Either may be null.
func (t *thread) swapTimer(m *timer, setting, old uint64) outcome {
	if m == nil {
		return failure(unix.EINVAL)
	}
	before := unix.ItimerSpec{Interval: unix.NsecToTimespec(int64(m.interval)), Value: unix.NsecToTimespec(int64(m.left()))}
	if setting != 0 {
		interval, valid := t.loadTimespec(setting)
		first, alsoValid := t.loadTimespec(setting + uint64(unsafe.Offsetof(before.Value)))
		switch {
		case !valid || !alsoValid:
			return failure(unix.EINVAL)
		case first != 0 && t.arg(1)&unix.TIMER_ABSTIME != 0:
			m.set(deadlineOn(m.wall, first), interval)
		default:
			m.setAfter(first, interval)
		}
	}
	store(t, old, before)
	return result(0)
}

// A timerFile stands in for a timerfd.
type timerFile struct {
	timer
	flag        *flag
	expirations uint64
}

func (t *thread) timerfdCreate() outcome {
	clock := t.intArg(0)
	if !isWallClock(clock) && !isMonotonicClock(clock) {
		return failure(unix.EINVAL)
	}
	m := &timerFile{timer: timer{host: t.host(), wall: isWallClock(clock)}}
	m.fire = func(times uint64) {
		m.expirations += times
		m.flag.raise()
	}
	return t.makeStandIn(t.arg(1), m, func(f *file) { m.flag = t.machine().newFlag(f, m.stop) })
}

func (t *thread) timerfdSettime() outcome {
	f, m := standInAt[*timerFile](t, 0)
	if m == nil {
		return pass // for the kernel to say what is wrong
	}
	m.expirations = 0
	m.flag.lower(f)
	return t.swapTimer(&m.timer, t.arg(2), t.arg(3))
}

func (t *thread) timerfdGettime() outcome {
	if _, m := standInAt[*timerFile](t, 0); m != nil {
		return t.swapTimer(&m.timer, 0, t.arg(1))
	}
	return pass
}

func (m *timerFile) read(t *thread, f *file, x *transfer) outcome {
	if x.size() < 8 {
		return failure(unix.EINVAL)
	}
	if m.catchUp(); m.expirations == 0 {
		return t.block(f, x, unix.POLLIN)
	}
	x.scatter(t, 0, bytesOf(&m.expirations))
	m.expirations = 0
	m.flag.lower(f)
	return result(8)
}

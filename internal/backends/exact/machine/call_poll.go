//go:build linux && amd64

package machine

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Waiting for any of several descriptors.

// mostPolled is far above the number of descriptors that a process may have.
const mostPolled = 1 << 20

func (t *thread) timeoutInMilliseconds(milliseconds int) {
	if milliseconds >= 0 {
		t.timeout(time.Duration(milliseconds) * time.Millisecond)
	}
}

func (t *thread) poll() outcome {
	t.timeoutInMilliseconds(t.intArg(2))
	return t.pollList(0)
}

func (t *thread) ppoll() outcome {
	if !t.timeoutAt(t.arg(2)) {
		return failure(unix.EINVAL)
	}
	out := t.pollList(t.arg(3))
	t.storeTimeLeft(out, t.arg(2), time.Nanosecond)
	return out
}

// storeTimeLeft updates a call's timeout, whose second half counts in the given unit, as Linux does.
func (t *thread) storeTimeLeft(out outcome, address uint64, unit time.Duration) {
	if left := t.host().left(t.call.deadline); out.kind != parked && address != 0 {
		spec := [2]int64{int64(left / time.Second), int64(left % time.Second / unit)}
		t.copyMemory(unix.SYS_PROCESS_VM_WRITEV, bytesOf(&spec), span{address, 16}) // the kernel too ignores a failure
	}
}

func (t *thread) pollList(mask uint64) outcome {
	count := uint32(t.arg(1))
	if count > mostPolled {
		return failure(unix.EINVAL)
	}
	asked := make([]unix.PollFd, count)
	memory := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(asked))), uintptr(count)*unsafe.Sizeof(unix.PollFd{}))
	t.readMemory(t.arg(0), memory)
	polls := t.pollCopies(asked)
	ready := 0
	for i := range asked {
		if asked[i].Revents != 0 {
			ready++
		}
	}
	if ready == 0 && !t.expired() {
		return t.park(wait{polls: polls, mask: mask})
	}
	t.writeMemory(t.arg(0), memory)
	return result(ready)
}

// pollCopies fills in what has happened at the thread's descriptors, and returns the list of their copies.
func (t *thread) pollCopies(asked []unix.PollFd) []unix.PollFd {
	polls := make([]unix.PollFd, len(asked))
	for i, a := range asked {
		polls[i] = unix.PollFd{Fd: -1, Events: a.Events}
		if f := t.copyOf(int(a.Fd)); f != nil {
			polls[i].Fd = int32(f.fd)
		}
	}
	pollNow(polls)
	for i := range asked {
		if asked[i].Revents = polls[i].Revents; asked[i].Fd >= 0 && polls[i].Fd < 0 {
			asked[i].Revents = unix.POLLNVAL
		}
	}
	return polls
}

func (t *thread) selectCall() outcome {
	if t.arg(4) != 0 {
		given := load[unix.Timeval](t, t.arg(4))
		d, valid := toDuration(given.Sec+given.Usec/1e6, given.Usec%1e6*1000)
		if t.timeout(d); !valid {
			return failure(unix.EINVAL)
		}
	}
	out := t.selectSets(0)
	t.storeTimeLeft(out, t.arg(4), time.Microsecond)
	return out
}

func (t *thread) pselect() outcome {
	var mask uint64
	if t.arg(5) != 0 {
		mask = load[uint64](t, t.arg(5))
	}
	if !t.timeoutAt(t.arg(4)) {
		return failure(unix.EINVAL)
	}
	out := t.selectSets(mask)
	t.storeTimeLeft(out, t.arg(4), time.Nanosecond)
	return out
}

func (t *thread) selectSets(mask uint64) outcome {
	// For each of the three sets: the event to ask for, and those that count as ready.
	asks := [3]int16{unix.POLLIN, unix.POLLOUT, unix.POLLPRI}
	counts := [3]int16{unix.POLLIN | unix.POLLHUP | unix.POLLERR, unix.POLLOUT | unix.POLLERR, unix.POLLPRI}
	limit := t.intArg(0)
	if limit < 0 || limit > mostPolled {
		return failure(unix.EINVAL)
	}
	var sets [3][]byte
	var asked []unix.PollFd
	var setOf []int
	for i := range sets {
		if sets[i] = make([]byte, (limit+63)/64*8); t.arg(1+i) != 0 {
			t.readMemory(t.arg(1+i), sets[i])
		}
		for fd := range limit {
			if sets[i][fd/8]>>(fd%8)&1 != 0 {
				asked, setOf = append(asked, unix.PollFd{Fd: int32(fd), Events: asks[i]}), append(setOf, i)
			}
		}
		clear(sets[i])
	}
	polls, ready := t.pollCopies(asked), 0
	for i, a := range asked {
		switch {
		case a.Revents == unix.POLLNVAL:
			return failure(unix.EBADF)
		case a.Revents&counts[setOf[i]] != 0:
			sets[setOf[i]][a.Fd/8] |= 1 << (a.Fd % 8)
			ready++
		case a.Revents != 0:
			polls[i].Fd = -1 // it has hung up, which this set ignores and which would wake the thread for ever
		}
	}
	if ready == 0 && !t.expired() {
		return t.park(wait{polls: polls, mask: mask})
	}
	for i, set := range sets {
		t.writeMemory(t.arg(1+i), set)
	}
	return result(ready)
}

// epollWait relies on an epoll descriptor being readable exactly when it has events to give.
func (t *thread) epollWait() outcome {
	var mask uint64
	if t.Call() != unix.SYS_EPOLL_WAIT {
		mask = t.arg(4)
	}
	if t.Call() != unix.SYS_EPOLL_PWAIT2 {
		t.timeoutInMilliseconds(t.intArg(3))
	} else if !t.timeoutAt(t.arg(3)) {
		return failure(unix.EINVAL)
	}
	f := t.copyOf(t.intArg(0))
	switch {
	case f == nil || t.intArg(2) <= 0 || f.ready(unix.POLLIN) || f.kind() == unix.S_IFIFO || f.kind() == unix.S_IFSOCK:
		return pass
	case t.expired():
		return result(0)
	}
	return t.park(wait{polls: f.awaiting(unix.POLLIN), mask: mask})
}

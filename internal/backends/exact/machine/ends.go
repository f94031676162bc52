//go:build linux && amd64

package machine

import (
	"cmp"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An end is the supervisor's side of a pipe or socket whose other side a program has.
type end struct {
	set *ends
	// fd is -1 once it is closed. number orders ends by age.
	fd     int
	number int32
	// ready is called after the other side has read, written or closed.
	ready func(events uint32)
}

type ends struct {
	epoll    int
	byNumber map[int32]*end
	made     int32
	buffer   [64 << 10]byte
	events   [256]unix.EpollEvent
}

func (s *ends) open() (err error) {
	s.byNumber = map[int32]*end{}
	s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	return os.NewSyscallError("epoll_create", err)
}

func (s *ends) add(fd int, events uint32, ready func(events uint32)) *end {
	s.made++
	e := &end{set: s, fd: fd, number: s.made, ready: ready}
	s.byNumber[e.number] = e
	// Neither fails for a pipe or a socket that is open.
	_ = unix.SetNonblock(fd, true)
	_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events | unix.EPOLLET, Fd: e.number})
	return e
}

// serve calls the ends at which something has happened, oldest first.
func (s *ends) serve() {
	for n := len(s.events); n == len(s.events); {
		count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_WAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&s.events[0])), uintptr(len(s.events)), 0, 0, 0)
		if errno != 0 {
			continue
		}
		n = int(count)
		slices.SortFunc(s.events[:n], func(a, b unix.EpollEvent) int { return cmp.Compare(a.Fd, b.Fd) })
		for _, event := range s.events[:n] {
			if e := s.byNumber[event.Fd]; e != nil {
				e.ready(event.Events)
			}
		}
	}
}

// read returns data that lasts until any end's next read. No data and no error is the end of the stream.
func (e *end) read() ([]byte, unix.Errno) { return e.readUpTo(len(e.set.buffer)) }

func (e *end) readUpTo(most int) ([]byte, unix.Errno) {
	buffer := e.set.buffer[:min(most, len(e.set.buffer))]
	n, errno := rawTransfer(unix.SYS_READ, e.fd, buffer, 0)
	return buffer[:n], errno
}

// write returns what did not fit, and whether the other side is closed.
func (e *end) write(data []byte) (rest []byte, broken bool) {
	for len(data) > 0 {
		n, errno := rawTransfer(unix.SYS_WRITE, e.fd, data, 0)
		if errno != 0 {
			return data, errno != unix.EAGAIN
		}
		data = data[n:]
	}
	return nil, false
}

func (e *end) close() {
	if e.fd >= 0 {
		closeNow(e.fd)
		delete(e.set.byNumber, e.number)
		e.fd = -1
	}
}

// rawTransfer reads, writes, sends or receives on a descriptor that does not block.
func rawTransfer(call uintptr, fd int, data []byte, flags int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), uintptr(flags), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

//go:build linux && amd64

package machine

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A file is the supervisor's copy of one of a thread's descriptors. It lasts as long as the call.
type file struct {
	// number is the thread's descriptor, and fd the copy.
	number, fd int
	stat       unix.Stat_t
}

// copyOf returns nil if the thread has no such descriptor.
func (t *thread) copyOf(number int) *file {
	for _, f := range t.call.copies {
		if f.number == number {
			return f
		}
	}
	fd, errno := getfd(t.process.handle, number)
	if errno == unix.ESRCH {
		// The process's first thread has ended. Since Linux 6.9, a pidfd can name another.
		const ofThread = unix.O_EXCL
		if handle, err := unix.PidfdOpen(t.Thread, ofThread); err == nil {
			fd, errno = getfd(handle, number)
			closeNow(handle)
		}
	}
	if errno != 0 {
		if errno != unix.EBADF {
			t.giveUp("has a descriptor that the supervisor cannot look at (" + errno.Error() + ")")
		}
		return nil
	}
	f := &file{number: number, fd: fd}
	t.call.copies = append(t.call.copies, f)
	return f
}

func getfd(handle, number int) (int, unix.Errno) {
	fd, _, errno := unix.RawSyscall(unix.SYS_PIDFD_GETFD, uintptr(handle), uintptr(number), 0)
	return int(fd), errno
}

// info returns the file's status as it was when the call first asked.
func (f *file) info() *unix.Stat_t {
	if f.stat.Dev == 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_FSTAT, uintptr(f.fd), uintptr(unsafe.Pointer(&f.stat)), 0) // it cannot fail for an open file
	}
	return &f.stat
}

func (f *file) kind() uint32 { return f.info().Mode & unix.S_IFMT }

func (f *file) flags() int {
	flags, _, _ := unix.RawSyscall(unix.SYS_FCNTL, uintptr(f.fd), unix.F_GETFL, 0)
	return int(flags)
}

func (f *file) awaiting(events int16) []unix.PollFd {
	return []unix.PollFd{{Fd: int32(f.fd), Events: events}}
}

func (f *file) ready(events int16) bool {
	polls := [1]unix.PollFd{{Fd: int32(f.fd), Events: events}}
	return pollNow(polls[:]) > 0
}

// withoutBlocking runs do while the file does not block. No other thread can see that, as none runs.
func (f *file) withoutBlocking(do func()) {
	flags := f.flags()
	_, _ = unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, flags|unix.O_NONBLOCK) // neither fails for an open file
	do()
	_, _ = unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, flags)
}

// waits reports whether a transfer waits for the file to become ready. x may be nil.
func (f *file) waits(x *transfer) bool {
	return (x == nil || x.flags&unix.MSG_DONTWAIT == 0) && f.flags()&unix.O_NONBLOCK == 0
}

// block parks a thread whose file is not ready, unless it has asked not to wait, or has waited long enough.
func (t *thread) block(f *file, x *transfer, events int16) outcome {
	if f.waits(x) && !t.call.deadline.set && f.kind() == unix.S_IFSOCK {
		option := unix.SO_RCVTIMEO
		if events == unix.POLLOUT {
			option = unix.SO_SNDTIMEO
		}
		if limit, err := unix.GetsockoptTimeval(f.fd, unix.SOL_SOCKET, option); err == nil && limit.Nano() > 0 {
			t.timeout(time.Duration(limit.Nano()))
		}
	}
	switch {
	case f.waits(x) && !t.expired():
		return t.park(wait{polls: f.awaiting(events), restarts: !t.call.deadline.set})
	case t.call.moved > 0:
		return result(t.call.moved)
	}
	return failure(unix.EAGAIN)
}

// A transfer holds the arguments of any of the calls that read, write, send or receive.
type transfer struct {
	spans []span
	// flags are those of send and recv, and fileFlags those of pwritev2.
	flags, fileFlags int
	// offset is -1 for the file's own position.
	offset int64
	// name is the address of the peer's address, and nameSizeAt that of its size. sendto has only nameSize.
	name, nameSizeAt uint64
	nameSize         uint32
	// header is the address of the struct msghdr, if the call has one.
	header uint64
}

func (t *thread) transfer() *transfer {
	const mostSpans = 1024
	x := &transfer{offset: -1}
	list, count := t.arg(1), t.arg(2)
	switch t.Call() {
	case unix.SYS_READ, unix.SYS_WRITE:
		x.spans = []span{{t.arg(1), t.arg(2)}}
	case unix.SYS_PWRITE64:
		x.spans, x.offset = []span{{t.arg(1), t.arg(2)}}, int64(t.arg(3))
	case unix.SYS_SENDTO:
		x.spans, x.flags, x.name, x.nameSize = []span{{t.arg(1), t.arg(2)}}, t.intArg(3), t.arg(4), uint32(t.arg(5))
	case unix.SYS_RECVFROM:
		x.spans, x.flags, x.name, x.nameSizeAt = []span{{t.arg(1), t.arg(2)}}, t.intArg(3), t.arg(4), t.arg(5)
	case unix.SYS_PWRITEV:
		x.offset = int64(t.arg(3))
	case unix.SYS_PREADV2, unix.SYS_PWRITEV2:
		x.offset, x.fileFlags = int64(t.arg(3)), t.intArg(5)
	case unix.SYS_SENDMSG, unix.SYS_RECVMSG, unix.SYS_SENDMMSG, unix.SYS_RECVMMSG:
		if x.header, x.flags = t.arg(1), t.intArg(2); t.movesSeveral() {
			x.flags = t.intArg(3)
		}
		header := load[messageHeader](t, x.header)
		x.name, x.nameSize, x.nameSizeAt = header.name, header.nameSize, x.header+uint64(unsafe.Offsetof(header.nameSize))
		list, count = header.spans, header.spanCount
	}
	if x.spans == nil && count > 0 && count <= mostSpans {
		x.spans = make([]span, count)
		t.readMemory(list, unsafe.Slice((*byte)(unsafe.Pointer(&x.spans[0])), count*16))
	}
	return x
}

// messageHeader is struct msghdr. In struct mmsghdr, the message's length follows it.
type messageHeader struct {
	name             uint64
	nameSize         uint32
	spans, spanCount uint64
	_                uint64 // where the control data lies
	controlSize      uint64
	flags            int64
}

func (t *thread) movesSeveral() bool {
	return t.Call() == unix.SYS_SENDMMSG || t.Call() == unix.SYS_RECVMMSG
}

// movedOne returns the result of a call that has moved one message.
func (t *thread) movedOne(x *transfer, size int) outcome {
	if !t.movesSeveral() {
		return result(size)
	}
	store(t, x.header+uint64(unsafe.Sizeof(messageHeader{})), uint32(size))
	return result(1)
}

func (x *transfer) size() int {
	const most = 1<<31 - pageBytes // the kernel's limit
	var size uint64
	for _, s := range x.spans {
		size = min(size+min(s.size, most), most)
	}
	return int(size)
}

func (x *transfer) after(skip int) []span {
	var spans []span
	for _, s := range x.spans {
		cut := min(uint64(skip), s.size)
		if skip -= int(cut); cut < s.size {
			spans = append(spans, span{s.address + cut, s.size - cut})
		}
	}
	return spans
}

// gather returns up to most bytes of the data, after the first skip.
func (x *transfer) gather(t *thread, skip, most int) []byte {
	data := make([]byte, min(most, x.size()-skip))
	return data[:t.copyMemory(unix.SYS_PROCESS_VM_READV, data, x.after(skip)...)]
}

// scatter stores as much of data as fits after the first skip bytes.
func (x *transfer) scatter(t *thread, skip int, data []byte) int {
	data = data[:min(len(data), x.size()-skip)]
	if t.copyMemory(unix.SYS_PROCESS_VM_WRITEV, data, x.after(skip)...) < len(data) {
		t.call.faulted = true
	}
	return len(data)
}

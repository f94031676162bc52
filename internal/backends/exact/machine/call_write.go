//go:build linux && amd64

package machine

import "golang.org/x/sys/unix"

// Writing and sending.

// atomicWrite is the most that any pipe or socket which polls as writable takes without waiting.
const atomicWrite = 4096

func (t *thread) write() outcome {
	f := t.copyOf(t.intArg(0))
	if f == nil {
		return pass
	}
	x := t.transfer()
	if record := t.machine().config.Steps; record.Detailed() && !t.call.begun {
		record.Data(x.gather(t, 0, len(t.machine().ends.buffer)))
	}
	if f.kind() == unix.S_IFREG {
		return t.writeFile(f, x.offset, int64(x.size()), x.fileFlags, nil)
	}
	if s, is := t.machine().standInOf(f).(socket); is {
		return s.write(t, f, x)
	}
	return t.writeStream(f, x)
}

// writeStream makes a write that would block in pieces: the first in the thread, and the others through the copy.
func (t *thread) writeStream(f *file, x *transfer) outcome {
	if t.call.moved == 0 && (!f.waits(x) || x.size() <= atomicWrite && !t.movesSeveral() && f.ready(unix.POLLOUT)) {
		return pass
	}
	for {
		var n int
		var errno unix.Errno
		f.withoutBlocking(func() {
			if t.call.moved > 0 {
				n, errno = rawTransfer(unix.SYS_WRITE, f.fd, x.gather(t, t.call.moved, 256<<10), 0)
			} else if n = int(t.perform()); n < 0 {
				n, errno = 0, unix.Errno(-n)
			}
		})
		switch t.call.moved += n; {
		case errno == unix.EAGAIN:
			return t.block(f, x, unix.POLLOUT)
		case errno != 0 && t.call.moved == 0:
			return failure(errno)
		case n == 0 || t.call.moved >= x.size() || t.movesSeveral():
			return result(t.call.moved)
		}
	}
}

// splice handles the calls that move data from one descriptor to another. All may move less than was asked.
func (t *thread) splice() outcome {
	from, to, offsetAt, length := t.copyOf(t.intArg(0)), t.copyOf(t.intArg(2)), t.arg(3), t.arg(4)
	if t.Call() == unix.SYS_SENDFILE {
		from, to, offsetAt, length = t.copyOf(t.intArg(1)), t.copyOf(t.intArg(0)), 0, t.arg(3)
	}
	if from == nil || to == nil {
		return pass
	}
	x := &transfer{offset: -1}
	if t.Call() == unix.SYS_SPLICE && t.arg(5)&unix.SPLICE_F_NONBLOCK != 0 {
		x.flags = unix.MSG_DONTWAIT
	}
	switch {
	case !from.ready(unix.POLLIN):
		return t.block(from, x, unix.POLLIN)
	case !to.ready(unix.POLLOUT):
		return t.block(to, x, unix.POLLOUT)
	}
	move := func() (moved int64) {
		from.withoutBlocking(func() { to.withoutBlocking(func() { moved = t.perform() }) })
		return moved
	}
	if to.kind() != unix.S_IFREG {
		return result(move())
	}
	if offsetAt != 0 {
		x.offset = load[int64](t, offsetAt)
	}
	const largestPipe = 1 << 20
	return t.writeFile(to, x.offset, int64(min(length, uint64(max(from.info().Size, largestPipe)))), 0, move)
}

//go:build linux && amd64

package machine

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// Reading and receiving.

func (t *thread) read() outcome {
	f := t.copyOf(t.intArg(0))
	if f == nil {
		return pass
	}
	switch f.kind() {
	case unix.S_IFREG, unix.S_IFDIR:
		t.noteFile(f)
		return pass
	case unix.S_IFCHR:
		if device := f.info().Rdev; device == unix.Mkdev(1, 8) || device == unix.Mkdev(1, 9) { // /dev/random, /dev/urandom
			x := t.transfer()
			return result(x.scatter(t, 0, t.randomBytes(uint64(x.size()))))
		}
	}
	x := t.transfer()
	if object := t.machine().standInOf(f); object != nil {
		return object.read(t, f, x)
	}
	return t.readStream(f, x)
}

// noteFile tells the record of steps which version of one of the real computer's files is being read.
func (t *thread) noteFile(f *file) {
	if m, stat := t.machine(), f.info(); m.config.Steps.Detailed() && stat.Size > 0 && !m.files.isPrivate(stat.Dev) {
		m.config.Steps.Detail(fmt.Sprintf("%s, of %d bytes, changed at %d.%09d",
			m.linkInProc(t.procPath(fmt.Sprint("fd/", f.number))), stat.Size, stat.Mtim.Sec, stat.Mtim.Nsec))
	}
}

func (t *thread) readStream(f *file, x *transfer) outcome {
	switch {
	case !f.waits(x) || x.size() == 0 && x.header == 0:
		return pass
	case t.call.moved > 0 || x.flags&(unix.MSG_WAITALL|unix.MSG_PEEK) == unix.MSG_WAITALL && f.isStreamSocket():
		return t.readAll(f, x)
	case !f.ready(unix.POLLIN) && f.flags()&unix.O_ACCMODE != unix.O_WRONLY:
		return t.block(f, x, unix.POLLIN)
	case x.flags&unix.MSG_WAITALL != 0 || t.movesSeveral():
		var moved int64
		f.withoutBlocking(func() { moved = t.perform() })
		return result(moved)
	}
	return pass
}

func (f *file) isStreamSocket() bool {
	kind, err := unix.GetsockoptInt(f.fd, unix.SOL_SOCKET, unix.SO_TYPE)
	return err == nil && kind == unix.SOCK_STREAM
}

// readAll fills the whole buffer, which may be larger than the socket can hold.
func (t *thread) readAll(f *file, x *transfer) outcome {
	buffer := t.machine().ends.buffer[:]
	for t.call.moved < x.size() {
		n, errno := rawTransfer(unix.SYS_RECVFROM, f.fd, buffer[:min(len(buffer), x.size()-t.call.moved)], unix.MSG_DONTWAIT)
		switch {
		case errno == unix.EAGAIN:
			return t.block(f, x, unix.POLLIN)
		case errno != 0 && t.call.moved == 0:
			return failure(errno)
		case n == 0:
			return result(t.call.moved)
		}
		t.call.moved += x.scatter(t, t.call.moved, buffer[:n])
	}
	return result(t.call.moved)
}

//go:build linux && amd64

package machine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A standIn is the state behind a Unix socket that a program takes for something else.
// As the socket is real, it can be polled, duplicated, inherited and closed like any other.
type standIn interface {
	read(*thread, *file, *transfer) outcome
}

type standIns struct {
	byInode map[uint64]standIn
	// dir holds the sockets' names. The supervisor listens there, to get its end of each.
	dir      string
	listener int
	// named counts the names, and prober is for asking whether one is still in use.
	named, prober int

	stacks      []*stack
	wallTimers  []*timer
	signalFiles []*signalFile
}

func (s *standIns) open(dir string) func() error {
	return func() (err error) {
		s.byInode, s.dir = map[uint64]standIn{}, filepath.Join(dir, ".sockets")
		var proberErr error
		s.listener, err = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		s.prober, proberErr = unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return errors.Join(err, proberErr, os.Mkdir(s.dir, 0o700), unix.Bind(s.listener, s.name(0)), unix.Listen(s.listener, 1))
	}
}

func (s *standIns) name(number int) *unix.SockaddrUnix {
	return &unix.SockaddrUnix{Name: fmt.Sprint(s.dir, "/", number)}
}

// isOpen reports whether any program still has the stream socket that was bound to a name.
func (s *standIns) isOpen(number int) bool {
	return errors.Is(unix.Connect(s.prober, s.name(number)), unix.EPROTOTYPE)
}

// makeStandIn gives the thread a new descriptor for object, and lets setUp prepare it.
func (t *thread) makeStandIn(flags uint64, object standIn, setUp func(*file)) outcome {
	fd := t.try(unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM|flags&(unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC), 0)
	if f := t.copyOf(int(fd)); f != nil {
		t.machine().standIns.byInode[f.info().Ino] = object
		setUp(f)
	}
	return result(fd)
}

func (m *Machine) standInOf(f *file) standIn {
	if f == nil || f.kind() != unix.S_IFSOCK {
		return nil
	}
	return m.standIns.byInode[f.info().Ino]
}

// standInAt returns the file that an argument names, and its stand-in if that is a T.
func standInAt[T standIn](t *thread, argument int) (*file, T) {
	f := t.copyOf(t.intArg(argument))
	object, _ := t.machine().standInOf(f).(T)
	return f, object
}

// attach connects a stand-in to the supervisor, and returns the supervisor's end.
func (m *Machine) attach(f *file, events uint32, ready func(events uint32)) *end {
	fd := -1
	err := unix.Connect(f.fd, m.standIns.name(0))
	if err == nil {
		fd, _, err = unix.Accept4(m.standIns.listener, unix.SOCK_CLOEXEC)
	}
	if err != nil {
		m.fail(fmt.Errorf("the supervisor cannot make a socket: %w", err))
	}
	return m.ends.add(fd, events, ready)
}

// A flag makes a stand-in readable, for one whose reads the supervisor answers itself.
type flag struct {
	machine *Machine
	end     *end
}

// newFlag calls closed once no program has the stand-in any more.
func (m *Machine) newFlag(f *file, closed func()) *flag {
	inode, g := f.info().Ino, &flag{machine: m}
	g.end = m.attach(f, 0, func(uint32) {
		g.end.close()
		delete(m.standIns.byInode, inode)
		closed()
	})
	return g
}

// raise counts as a new event each time, for those who poll by edges.
func (g *flag) raise() {
	g.machine.stirred = true
	g.end.write([]byte{0})
}

func (g *flag) lower(f *file) {
	_, _ = rawTransfer(unix.SYS_RECVFROM, f.fd, g.machine.ends.buffer[:], unix.MSG_DONTWAIT) // it fails if the flag is down
}

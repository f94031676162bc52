//go:build linux && amd64

package machine

import (
	"errors"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

// Opening files, and making, removing and moving names. The kernel does the work; the
// supervisor keeps the files' times, and tells the host's disk if it follows one.

// noFolder stands for the argument that names a folder, in the older calls that have none.
const noFolder = -1

// statAt looks a path up as the thread would.
func (t *thread) statAt(folder int, name string) (stat unix.Stat_t, found bool) {
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC}
	start, entry := -1, "cwd"
	if strings.HasPrefix(name, "/") {
		entry, how.Resolve = "root", unix.RESOLVE_IN_ROOT
	}
	if entry == "root" || folder == unix.AT_FDCWD {
		start, _ = unix.Openat(t.machine().proc, t.procPath(entry), unix.O_PATH|unix.O_CLOEXEC, 0)
		defer closeNow(start)
	} else if f := t.copyOf(folder); f != nil {
		start = f.fd
	}
	fd, err := unix.Openat2(start, name, &how)
	for errors.Is(err, unix.EAGAIN) { // something was renamed meanwhile, anywhere on the real computer
		fd, err = unix.Openat2(start, name, &how)
	}
	if err != nil {
		return stat, false
	}
	defer closeNow(fd)
	return stat, unix.Fstat(fd, &stat) == nil
}

// An entry is a name in a folder.
type entry struct {
	// at and path are as the thread gave them.
	at         int
	path, name string
	folder     fileID
	// node is the folder on the host's disk, if it is there.
	node *durable.Node
}

// entryAt reads the arguments that give a folder's descriptor and a path.
func (t *thread) entryAt(folderArgument, pathArgument int) entry {
	e := entry{at: unix.AT_FDCWD, path: t.text(t.arg(pathArgument))}
	if folderArgument != noFolder {
		e.at = t.intArg(folderArgument)
	}
	t.machine().config.Steps.Detail(e.path)
	return e
}

func (t *thread) findFolder(e entry) entry {
	dir, name := path.Split(strings.TrimRight(e.path, "/"))
	stat, _ := t.statAt(e.at, dir+".")
	e.name, e.folder, e.node = name, idOf(&stat), t.nodeOf(&stat)
	if m := t.machine(); stat.Dev != 0 && !m.files.isPrivate(stat.Dev) && !strings.HasPrefix(e.path, "/dev/") {
		m.config.Steps.Note(steps.Outside, e.path)
	}
	return e
}

func (e entry) child() *durable.Node {
	if e.node == nil {
		return nil
	}
	return e.node.Child(e.name)
}

func (t *thread) open() outcome {
	folderArgument, pathArgument, flags := noFolder, 0, t.intArg(1)
	switch t.Call() {
	case unix.SYS_OPENAT:
		folderArgument, pathArgument, flags = 0, 1, t.intArg(2)
	case unix.SYS_CREAT:
		flags = unix.O_CREAT | unix.O_WRONLY | unix.O_TRUNC
	}
	e := t.entryAt(folderArgument, pathArgument)
	if isKernelFile(e.path) {
		return t.openKernelFile(path.Clean(e.path), flags)
	}
	if flags&(unix.O_CREAT|unix.O_TRUNC) == 0 && t.machine().files.fifos == 0 {
		return pass
	}
	stat, exists := t.statAt(e.at, e.path)
	switch kind := stat.Mode & unix.S_IFMT; {
	case t.call.pipe != nil:
		return t.awaitWriter()
	case !exists && flags&unix.O_CREAT != 0:
		return t.create(t.findFolder(e))
	case kind == unix.S_IFIFO && flags&(unix.O_NONBLOCK|unix.O_PATH) == 0 && flags&unix.O_ACCMODE != unix.O_RDWR:
		return t.openPipe(e, flags)
	case kind == unix.S_IFREG && flags&(unix.O_TRUNC|unix.O_EXCL) == unix.O_TRUNC:
		return t.resize(&stat, 0, t.perform)
	}
	return pass
}

// openPipe opens a named pipe without waiting, and then does the waiting for its other end here.
func (t *thread) openPipe(e entry, flags int) outcome {
	path := t.arg(0)
	if t.Call() == unix.SYS_OPENAT {
		path = t.arg(1)
	}
	fd := t.try(unix.SYS_OPENAT, uint64(e.at), path, uint64(flags|unix.O_NONBLOCK))
	switch t.call.pipe = t.copyOf(int(fd)); {
	case fd == -int64(unix.ENXIO): // it has no reader
		return t.retry(-int64(unix.EAGAIN), true)
	case t.call.pipe == nil:
		return result(fd)
	}
	_ = unix.SetNonblock(t.call.pipe.fd, false) // it cannot fail for an open file
	if flags&unix.O_ACCMODE == unix.O_WRONLY {
		return result(fd)
	}
	return t.awaitWriter()
}

func (t *thread) awaitWriter() outcome {
	f := t.call.pipe
	came := f.ready(unix.POLLIN)
	if !came { // an empty pipe reads as ended, unless it has a writer
		f.withoutBlocking(func() {
			_, errno := rawTransfer(unix.SYS_READ, f.fd, make([]byte, 1), 0)
			came = errno == unix.EAGAIN
		})
	}
	if came {
		return result(f.number)
	}
	if t.signalled && t.hasSignal() {
		t.try(unix.SYS_CLOSE, uint64(f.number))
	}
	return t.retry(-int64(unix.EAGAIN), true)
}

func creating(folderArgument, pathArgument int) func(*thread) outcome {
	return func(t *thread) outcome { return t.create(t.findFolder(t.entryAt(folderArgument, pathArgument))) }
}

func (t *thread) create(e entry) outcome {
	var made int64
	switch d := t.host().disk; {
	case e.node == nil || e.child() != nil:
		made = t.perform()
	case d.faults.RefusesRoom(d.nameOf(e)):
		return failure(unix.ENOSPC)
	default:
		made = t.change(t.perform, func(do func() error) error {
			_, err := d.Create(e.node, e.name, do)
			return err
		})
	}
	if made >= 0 {
		stat, _ := t.statAt(e.at, e.path)
		if t.touch(e.folder); t.Call() == unix.SYS_MKNOD || t.Call() == unix.SYS_MKNODAT {
			t.machine().files.fifos++
		} else if _, known := t.machine().files.changed[idOf(&stat)]; !known {
			t.touch(idOf(&stat))
		}
	}
	return outcome{performed, made}
}

func removing(folderArgument, pathArgument int) func(*thread) outcome {
	return func(t *thread) outcome {
		e := t.findFolder(t.entryAt(folderArgument, pathArgument))
		if t.touch(e.folder); e.child() == nil {
			return pass
		}
		return outcome{performed, t.change(t.perform, func(do func() error) error { return t.host().disk.Remove(e.node, e.name, do) })}
	}
}

func (t *thread) rename() outcome {
	from, to := t.entryAt(noFolder, 0), t.entryAt(noFolder, 1)
	if t.Call() != unix.SYS_RENAME {
		from, to = t.entryAt(0, 1), t.entryAt(2, 3)
	}
	from, to = t.findFolder(from), t.findFolder(to)
	t.touch(from.folder)
	t.touch(to.folder)
	d := t.host().disk
	switch {
	case from.child() == nil && (from.node != nil || to.node == nil):
		return pass
	case from.node == nil || to.node == nil: // the disk knows nothing of names outside it
		renamed := t.perform()
		t.machine().fail(d.reopen())
		return outcome{performed, renamed}
	}
	record, name := d.Rename, d.nameOf(from)
	if t.Call() == unix.SYS_RENAMEAT2 && t.arg(4)&unix.RENAME_EXCHANGE != 0 && to.child() != nil {
		record = d.Exchange
	}
	return t.aimed([]action{renaming}, name, func() outcome {
		return outcome{performed, t.change(t.perform, func(do func() error) error { return record(from.node, from.name, to.node, to.name, do) })}
	})
}

//go:build linux && amd64

package machine

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

// Changing and syncing the data of regular files.

// A sync takes about as long as on a good solid-state disk, which leaves a crash some time to strike inside one.
const quickestSync, slowestSync = 200 * time.Microsecond, time.Millisecond

// writeFile handles a write of at most size bytes. perform makes it, if the plain call will not do.
func (t *thread) writeFile(f *file, offset, size int64, writeFlags int, perform func() int64) outcome {
	t.touch(idOf(f.info()))
	d, node := t.host().disk, t.nodeOf(f.info())
	if node == nil && perform == nil {
		return pass
	}
	if perform == nil {
		perform = t.perform
	}
	if node == nil {
		return outcome{performed, perform()}
	}
	flags, name := f.flags(), d.name(node)
	syncs := flags&unix.O_DSYNC != 0 || writeFlags&(unix.RWF_DSYNC|unix.RWF_SYNC) != 0
	if syncs && !t.awaitDevice(name, 0) {
		return t.park(wait{deaf: true})
	}
	if flags&unix.O_APPEND != 0 || writeFlags&unix.RWF_APPEND != 0 {
		offset = node.Size()
	} else if offset < 0 {
		offset, _ = unix.Seek(f.fd, 0, io.SeekCurrent) // it cannot fail for a regular file
	}
	actions := []action{writing}
	if syncs {
		actions = append(actions, syncing)
	}
	return t.aimed(actions, name, func() outcome {
		if needsRoom(node, offset+size) && d.faults.RefusesRoom(name) {
			return failure(unix.ENOSPC)
		}
		if d.faults.FailsWrite(name) {
			return failure(unix.EIO)
		}
		record := d.Write
		if flags&unix.O_DIRECT != 0 {
			record = d.WriteDirect
		}
		written := t.change(perform, func(do func() error) error { return record(node, offset, size, do) })
		if syncs && written > 0 && !t.syncNode(node) {
			return failure(unix.EIO)
		}
		return outcome{performed, written}
	})
}

func needsRoom(node *durable.Node, end int64) bool {
	return end > (node.Size()+pageBytes-1)/pageBytes*pageBytes
}

func (t *thread) resize(stat *unix.Stat_t, size int64, perform func() int64) outcome {
	t.touch(idOf(stat))
	node := t.nodeOf(stat)
	if node == nil || node.Type != unix.S_IFREG || size < 0 {
		return outcome{performed, perform()}
	}
	return outcome{performed, t.change(perform, func(do func() error) error { return t.host().disk.Resize(node, size, do) })}
}

func (t *thread) truncate() outcome {
	stat, _ := t.statAt(unix.AT_FDCWD, t.text(t.arg(0)))
	return t.resize(&stat, int64(t.arg(1)), t.perform)
}

func (t *thread) ftruncate() outcome {
	if f := t.copyOf(t.intArg(0)); f != nil {
		return t.resize(f.info(), int64(t.arg(1)), t.perform)
	}
	return pass
}

// fallocate reserves nothing. Files are in memory, and servers reserve far more than they use.
func (t *thread) fallocate() outcome {
	f := t.copyOf(t.intArg(0))
	mode, offset, length := t.intArg(1), int64(t.arg(2)), int64(t.arg(3))
	if f == nil || f.kind() != unix.S_IFREG || f.flags()&unix.O_ACCMODE == unix.O_RDONLY || offset < 0 || length <= 0 {
		return pass
	}
	d, node := t.host().disk, t.nodeOf(f.info())
	switch {
	case mode&^unix.FALLOC_FL_KEEP_SIZE != 0 && node == nil:
		return pass
	case mode&^unix.FALLOC_FL_KEEP_SIZE != 0:
		return outcome{performed, t.change(t.perform, func(do func() error) error { return d.Rewrite(node, offset, length, do) })}
	case node != nil && needsRoom(node, offset+length) && d.faults.RefusesRoom(d.name(node)):
		return failure(unix.ENOSPC)
	case mode != 0 || offset+length <= f.info().Size:
		return result(0)
	}
	return t.resize(f.info(), offset+length, func() int64 { return t.try(unix.SYS_FTRUNCATE, t.arg(0), uint64(offset+length)) })
}

func (t *thread) fsync() outcome {
	f := t.copyOf(t.intArg(0))
	if f == nil || f.kind() != unix.S_IFREG && f.kind() != unix.S_IFDIR {
		return pass
	}
	return t.sync(t.nodeOf(f.info()))
}

// msync syncs the whole of the file that is mapped at the address.
func (t *thread) msync() outcome {
	if t.arg(2)&unix.MS_SYNC == 0 {
		return pass
	}
	for line := range bytes.Lines(t.machine().readProc(t.procPath("maps"))) {
		var start, end, offset uint64
		var major, minor uint32
		var mode string
		var stat unix.Stat_t
		_, _ = fmt.Sscanf(string(line), "%x-%x %s %x %x:%x %d", &start, &end, &mode, &offset, &major, &minor, &stat.Ino)
		if stat.Dev = unix.Mkdev(major, minor); start <= t.arg(0) && t.arg(0) < end {
			return t.sync(t.nodeOf(&stat))
		}
	}
	return pass
}

// sync takes a sync's time, and then makes the node durable. The node is nil for a file that no disk follows.
func (t *thread) sync(node *durable.Node) outcome {
	var name string
	if node != nil {
		name = t.host().disk.name(node)
	}
	return t.aimed([]action{syncing}, name, func() outcome {
		switch {
		case !t.awaitDevice(name, t.syncTime()):
			return t.park(wait{deaf: true})
		case node != nil && !t.syncNode(node):
			return failure(unix.EIO)
		}
		return result(0)
	})
}

func (t *thread) syncTime() time.Duration {
	return quickestSync + time.Duration(t.host().key.With(uint64(t.machine().now)).Below(int(slowestSync-quickestSync)))
}

func (t *thread) syncAll() outcome {
	if !t.awaitDevice(".", t.syncTime()) {
		return t.park(wait{deaf: true})
	}
	if d := t.host().disk; d != nil {
		t.machine().fail(d.SyncAll())
	}
	return result(0)
}

// close matters to a file that was emptied and written again, whose data ext4 then commits.
func (t *thread) close() outcome {
	if f := t.copyOf(t.intArg(0)); f != nil && f.kind() == unix.S_IFREG && f.flags()&unix.O_ACCMODE != unix.O_RDONLY {
		if node := t.nodeOf(f.info()); node != nil {
			t.machine().fail(t.host().disk.Closed(node, false))
		}
	}
	return pass
}

package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// writerHandle is the handle of every file that is open for writing; the others have 0.
const writerHandle = 1

// onFile returns a function that runs a system call on the node's live file.
func (f *FS) onFile(n *inode, call func(fd int) error) func() error {
	return func() error {
		file, err := f.disk.File(n.Node)
		if err != nil {
			return err
		}
		return call(int(file.Fd()))
	}
}

// Open implements fuse.RawFileSystem.
func (f *FS) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		out.OpenFlags = fuse.FOPEN_KEEP_CACHE
		if in.Flags&syscall.O_ACCMODE == syscall.O_RDONLY {
			out.OpenFlags |= fuse.FOPEN_NOFLUSH
		} else {
			out.Fh = writerHandle
			n.writers++
		}
		return fuse.OK
	})
}

// Flush is part of each close, which waits for it. Release comes only after the last, and some time later.
func (f *FS) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status { return f.status(f.disk.Closed(n.Node, false)) })
}

// Release implements fuse.RawFileSystem.
func (f *FS) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	f.with(in.NodeId, func(n *inode) fuse.Status {
		if in.Fh != writerHandle {
			return fuse.OK
		}
		// By now the file may have been opened and emptied again.
		n.writers--
		return f.status(f.disk.Closed(n.Node, n.writers == 0))
	})
}

// Read implements fuse.RawFileSystem.
func (f *FS) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	var count int
	status := f.with(in.NodeId, func(n *inode) fuse.Status {
		return f.status(f.onFile(n, func(fd int) (err error) {
			count, err = syscall.Pread(fd, buffer[:in.Size], int64(in.Offset))
			return err
		})())
	})
	return fuse.ReadResultData(buffer[:max(count, 0)]), status
}

// Write implements fuse.RawFileSystem.
func (f *FS) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	var count int
	offset, length := int64(in.Offset), int64(len(data))
	status := f.with(in.NodeId, func(n *inode) fuse.Status {
		// Pages of a mapping have no caller to tell of an error.
		if in.WriteFlags&fuse.WRITE_CACHE == 0 {
			if status := f.admitWrite(n, offset, length); !status.Ok() {
				return status
			}
		}
		record := f.disk.Write
		if in.Flags&syscall.O_DIRECT != 0 {
			record = f.disk.WriteDirect
		}
		f.changes++
		return f.status(record(n.Node, offset, length, f.onFile(n, func(fd int) (err error) {
			count, err = syscall.Pwrite(fd, data, offset)
			return err
		})))
	})
	return uint32(max(count, 0)), status
}

// Fallocate implements fuse.RawFileSystem.
func (f *FS) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	offset, length := int64(in.Offset), int64(in.Length)
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		if in.Mode&unix.FALLOC_FL_PUNCH_HOLE == 0 && f.refusesRange(n, offset, length) {
			return fuse.Status(syscall.ENOSPC)
		}
		allocate := f.onFile(n, func(fd int) error { return syscall.Fallocate(fd, in.Mode, offset, length) })
		switch {
		case in.Mode&^unix.FALLOC_FL_KEEP_SIZE != 0:
			return f.status(f.disk.Rewrite(n.Node, offset, length, allocate))
		case in.Mode == 0 && offset+length > n.Size():
			return f.status(f.disk.Resize(n.Node, offset+length, allocate))
		}
		return f.status(allocate())
	})
}

// needsRoom reports whether writing a range would take new blocks.
func (f *FS) needsRoom(n *inode, offset, length int64) bool {
	var stat syscall.Stat_t
	var hole int64
	err := f.onFile(n, func(fd int) error {
		hole, _ = unix.Seek(fd, offset, unix.SEEK_HOLE) // it fails past the end
		return syscall.Fstat(fd, &stat)
	})()
	// Blocks that fallocate has reserved look like holes, but are counted.
	const blockUnit, blockSize = 512, 4096
	end := offset + length
	if end > stat.Size {
		return err != nil || end > max(stat.Blocks*blockUnit, (stat.Size+blockSize-1)/blockSize*blockSize)
	}
	return hole < end && stat.Blocks*blockUnit < stat.Size
}

// Lseek finds data and holes.
func (f *FS) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		return f.status(f.onFile(n, func(fd int) error {
			offset, err := unix.Seek(fd, int64(in.Offset), int(in.Whence))
			out.Offset = uint64(offset)
			return err
		})())
	})
}

// Fsync implements fuse.RawFileSystem.
func (f *FS) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		if !f.disk.NeedsSync(n.Node) && f.power != powerCut {
			return fuse.OK
		}
		if !f.awaitDevice(n) {
			return fuse.EIO
		}
		if f.faulty() && f.faults.FailsSync(f.nameOf(n)) {
			f.status(f.disk.FailSync(n.Node))
			return fuse.EIO
		}
		return f.status(f.disk.Sync(n.Node))
	})
}

// FsyncDir implements fuse.RawFileSystem.
func (f *FS) FsyncDir(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.Fsync(cancel, in)
}

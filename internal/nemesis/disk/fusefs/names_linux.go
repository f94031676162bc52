package fusefs

import (
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

func (f *FS) pathIn(folder *inode, name string) string { return f.disk.Path(folder.Node) + "/" + name }

// newAttributes are those of a node that a caller makes in a folder.
func newAttributes(folder *inode, caller fuse.Owner, mode uint32) durable.Attributes {
	a := durable.Attributes{Permissions: mode & permissionBits, UID: caller.Uid, GID: caller.Gid}
	if folder.Permissions&syscall.S_ISGID != 0 {
		if a.GID = folder.GID; mode&syscall.S_IFMT == syscall.S_IFDIR {
			a.Permissions |= syscall.S_ISGID
		}
	}
	return a
}

// create serves a request for a new node, which build makes at a path.
func (f *FS) create(in *fuse.InHeader, name string, mode uint32, out *fuse.EntryOut, build func(path string) error) fuse.Status {
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		if f.refusesName(folder, name) {
			return fuse.Status(syscall.ENOSPC)
		}
		n, err := f.disk.Create(folder.Node, name, func() error { return build(f.pathIn(folder, name)) })
		if err != nil {
			return f.status(err)
		}
		f.changes++
		n.Attributes = newAttributes(folder, in.Owner, mode)
		return f.introduce(n, out)
	})
}

// Mknod implements fuse.RawFileSystem.
func (f *FS) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, in.Mode, out, func(path string) error {
		return syscall.Mknod(path, in.Mode&syscall.S_IFMT|0o600, int(in.Rdev))
	})
}

// Mkdir implements fuse.RawFileSystem.
func (f *FS) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, in.Mode|syscall.S_IFDIR, out, func(path string) error { return syscall.Mkdir(path, 0o700) })
}

// Symlink implements fuse.RawFileSystem.
func (f *FS) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in, name, 0o777, out, func(path string) error { return syscall.Symlink(target, path) })
}

// Create implements fuse.RawFileSystem.
func (f *FS) Create(cancel <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	status := f.create(&in.InHeader, name, in.Mode, &out.EntryOut, func(path string) error {
		return syscall.Mknod(path, syscall.S_IFREG|0o600, 0)
	})
	if !status.Ok() {
		return status
	}
	return f.Open(cancel, &fuse.OpenIn{InHeader: fuse.InHeader{NodeId: out.NodeId}, Flags: in.Flags}, &out.OpenOut)
}

// Tmpfile implements fuse.RawFileSystem.
func (f *FS) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	status := f.with(in.NodeId, func(folder *inode) fuse.Status {
		n, err := f.disk.CreateUnnamed()
		if err != nil {
			return f.status(err)
		}
		n.Attributes = newAttributes(folder, in.Owner, in.Mode)
		defer func() { f.status(f.disk.Release(n)) }()
		status := f.introduce(n, &out.EntryOut)
		out.Nlink = 1 // the kernel takes one away
		return status
	})
	if !status.Ok() {
		return status
	}
	return f.Open(cancel, &fuse.OpenIn{InHeader: fuse.InHeader{NodeId: out.NodeId}, Flags: in.Flags}, &out.OpenOut)
}

// Link implements fuse.RawFileSystem.
func (f *FS) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		old := f.known[in.Oldnodeid]
		n, err := f.disk.Create(folder.Node, name, func() error {
			return unix.Linkat(unix.AT_FDCWD, f.disk.Path(old.Node), unix.AT_FDCWD, f.pathIn(folder, name), 0)
		})
		if err != nil {
			return f.status(err)
		}
		return f.introduce(n, out)
	})
}

// Readlink implements fuse.RawFileSystem.
func (f *FS) Readlink(_ <-chan struct{}, in *fuse.InHeader) (target []byte, status fuse.Status) {
	status = f.with(in.NodeId, func(n *inode) fuse.Status {
		text, err := os.Readlink(f.disk.Path(n.Node))
		target = []byte(text)
		return f.status(err)
	})
	return target, status
}

// Unlink implements fuse.RawFileSystem.
func (f *FS) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.remove(in, name, syscall.Unlink)
}

// Rmdir implements fuse.RawFileSystem.
func (f *FS) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.remove(in, name, syscall.Rmdir)
}

func (f *FS) remove(in *fuse.InHeader, name string, remove func(path string) error) fuse.Status {
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		return f.status(f.disk.Remove(folder.Node, name, func() error { return remove(f.pathIn(folder, name)) }))
	})
}

// Rename implements fuse.RawFileSystem.
func (f *FS) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	if in.Flags&^(unix.RENAME_NOREPLACE|unix.RENAME_EXCHANGE) != 0 {
		return fuse.EINVAL
	}
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		newFolder, record := f.known[in.Newdir], f.disk.Rename
		if in.Flags&unix.RENAME_EXCHANGE != 0 {
			record = f.disk.Exchange
		}
		return f.status(record(folder.Node, name, newFolder.Node, newName, func() error {
			return unix.Renameat2(unix.AT_FDCWD, f.pathIn(folder, name), unix.AT_FDCWD, f.pathIn(newFolder, newName), uint(in.Flags))
		}))
	})
}

// OpenDir implements fuse.RawFileSystem.
func (f *FS) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return f.with(in.NodeId, func(*inode) fuse.Status {
		f.lastHandle++
		out.Fh = f.lastHandle
		return fuse.OK
	})
}

// ReadDir lists the folder as it was when the reading began, so that offsets stay good while names come and go.
func (f *FS) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		listing := f.listings[in.Fh]
		if listing == nil || in.Offset == 0 {
			listing = []fuse.DirEntry{{Name: ".", Mode: folder.Type, Ino: folder.ID}, {Name: "..", Mode: folder.Type, Ino: folder.ID}}
			folder.EachName(func(parent *durable.Node, _ string) { listing[1].Ino = parent.ID })
			for _, name := range folder.Children() {
				listing = append(listing, fuse.DirEntry{Name: name, Mode: folder.Child(name).Type, Ino: folder.Child(name).ID})
			}
			f.listings[in.Fh] = listing
		}
		for _, entry := range listing[min(in.Offset, uint64(len(listing))):] {
			if !out.AddDirEntry(entry) {
				break
			}
		}
		return fuse.OK
	})
}

// ReleaseDir implements fuse.RawFileSystem.
func (f *FS) ReleaseDir(in *fuse.ReleaseIn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.listings, in.Fh)
}

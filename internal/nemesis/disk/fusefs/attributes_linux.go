package fusefs

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

const permissionBits = 0o7777

func (f *FS) describe(n *durable.Node, out *fuse.Attr) fuse.Status {
	var stat syscall.Stat_t
	if err := syscall.Lstat(f.disk.Path(n), &stat); err != nil {
		return f.status(err)
	}
	out.FromStat(&stat)
	out.Ino, out.Mode, out.Uid, out.Gid = n.ID, n.Type|n.Permissions, n.UID, n.GID
	if !n.IsFolder() || n.Links() == 0 && n != f.disk.Root() {
		out.Nlink = uint32(n.Links())
	}
	return fuse.OK
}

// GetAttr implements fuse.RawFileSystem.
func (f *FS) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.AttrValid = cacheSeconds
	return f.with(in.NodeId, func(n *inode) fuse.Status { return f.describe(n.Node, &out.Attr) })
}

// SetAttr implements fuse.RawFileSystem.
func (f *FS) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.AttrValid = cacheSeconds
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		var err error
		if size, set := in.GetSize(); set {
			err = f.disk.Resize(n.Node, int64(size), f.onFile(n, func(fd int) error { return syscall.Ftruncate(fd, int64(size)) }))
		}
		if err == nil && in.Valid&(fuse.FATTR_MODE|fuse.FATTR_UID|fuse.FATTR_GID) != 0 {
			err = f.disk.SetAttributes(n.Node, changedAttributes(n.Attributes, in))
		}
		if err == nil && in.Valid&(fuse.FATTR_ATIME|fuse.FATTR_MTIME) != 0 {
			err = unix.UtimesNanoAt(unix.AT_FDCWD, f.disk.Path(n.Node), []unix.Timespec{
				newTime(in.Valid, fuse.FATTR_ATIME, fuse.FATTR_ATIME_NOW, in.Atime, in.Atimensec),
				newTime(in.Valid, fuse.FATTR_MTIME, fuse.FATTR_MTIME_NOW, in.Mtime, in.Mtimensec),
			}, unix.AT_SYMLINK_NOFOLLOW)
		}
		if err != nil {
			return f.status(err)
		}
		return f.describe(n.Node, &out.Attr)
	})
}

func changedAttributes(a durable.Attributes, in *fuse.SetAttrIn) durable.Attributes {
	if mode, set := in.GetMode(); set {
		a.Permissions = mode & permissionBits
	}
	if uid, set := in.GetUID(); set {
		a.UID = uid
	}
	if gid, set := in.GetGID(); set {
		a.GID = gid
	}
	return a
}

func newTime(valid, setBit, nowBit uint32, seconds uint64, nanoseconds uint32) unix.Timespec {
	switch {
	case valid&nowBit != 0:
		return unix.Timespec{Nsec: unix.UTIME_NOW}
	case valid&setBit != 0:
		return unix.NsecToTimespec(int64(seconds)*1e9 + int64(nanoseconds))
	}
	return unix.Timespec{Nsec: unix.UTIME_OMIT}
}

// fit copies an answer to the caller's buffer, or says how large that must be.
func fit(buffer, answer []byte) (uint32, fuse.Status) {
	if copy(buffer, answer) < len(answer) {
		return uint32(len(answer)), fuse.ERANGE
	}
	return uint32(len(answer)), fuse.OK
}

// GetXAttr implements fuse.RawFileSystem.
func (f *FS) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, buffer []byte) (size uint32, status fuse.Status) {
	status = f.with(in.NodeId, func(n *inode) fuse.Status {
		value, found := n.Extended[name]
		if !found {
			return fuse.ENOATTR
		}
		size, status = fit(buffer, value)
		return status
	})
	return size, status
}

// ListXAttr implements fuse.RawFileSystem.
func (f *FS) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, buffer []byte) (size uint32, status fuse.Status) {
	status = f.with(in.NodeId, func(n *inode) fuse.Status {
		var list []byte
		for _, name := range slices.Sorted(maps.Keys(n.Extended)) {
			list = append(append(list, name...), 0)
		}
		size, status = fit(buffer, list)
		return status
	})
	return size, status
}

// SetXAttr implements fuse.RawFileSystem.
func (f *FS) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		switch _, found := n.Extended[name]; {
		case strings.HasPrefix(name, "system."):
			return fuse.ENOTSUP // access control lists, which nothing here would enforce
		case found && in.Flags&unix.XATTR_CREATE != 0:
			return fuse.Status(syscall.EEXIST)
		case !found && in.Flags&unix.XATTR_REPLACE != 0:
			return fuse.ENOATTR
		}
		changed := n.Attributes
		changed.Extended = map[string][]byte{}
		maps.Copy(changed.Extended, n.Extended)
		changed.Extended[name] = bytes.Clone(value)
		return f.status(f.disk.SetAttributes(n.Node, changed))
	})
}

// RemoveXAttr implements fuse.RawFileSystem.
func (f *FS) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.with(in.NodeId, func(n *inode) fuse.Status {
		if _, found := n.Extended[name]; !found {
			return fuse.ENOATTR
		}
		changed := n.Attributes
		changed.Extended = maps.Clone(n.Extended)
		delete(changed.Extended, name)
		return f.status(f.disk.SetAttributes(n.Node, changed))
	})
}

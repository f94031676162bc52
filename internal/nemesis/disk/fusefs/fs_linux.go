package fusefs

import (
	"cmp"
	"errors"
	"log"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

// cacheSeconds can be long, since every change but a power loss goes through the kernel.
const cacheSeconds = 3600

// FS is a mounted file system. It is safe for concurrent use. The process that
// serves it must not use the mount, or start children, which can deadlock.
type FS struct {
	fuse.RawFileSystem
	server     *fuse.Server
	mountPoint string
	began      time.Time

	mu   sync.Mutex
	disk *durable.Disk
	// known holds the nodes that the kernel has looked up and not yet forgotten.
	known      map[uint64]*inode
	listings   map[uint64][]fuse.DirEntry
	lastHandle uint64
	// problem is the first failure of the folder underneath, which no test asked for.
	problem error

	faults  nemesis.DiskFaults
	changes int
	power   power
	// spared is how many syncs a failing power still lets by, and cutAt the file of the one that it did not.
	spared int
	cutAt  string
	// down is set from the kill of the node until its next start.
	down bool
	// changed is closed and replaced whenever a waiting call should look again.
	changed chan struct{}
}

type inode struct {
	*durable.Node
	lookups uint64
	writers int
}

// Mount covers the empty folder mountPoint, and keeps the files in the new folder store.
func Mount(mountPoint, store string, strict bool) (*FS, error) {
	var covered syscall.Stat_t
	live := filepath.Join(store, "live")
	if err := errors.Join(syscall.Stat(mountPoint, &covered), os.Mkdir(store, 0o700), os.Mkdir(live, 0o700)); err != nil {
		return nil, err
	}
	disk, err := durable.Open(live, filepath.Join(store, "attic"), strict)
	if err != nil {
		return nil, err
	}
	root := disk.Root()
	root.Attributes = durable.Attributes{Permissions: covered.Mode & permissionBits, UID: covered.Uid, GID: covered.Gid}
	f := &FS{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), mountPoint: mountPoint, began: time.Now(), disk: disk,
		known: map[uint64]*inode{root.ID: {Node: root}}, listings: map[uint64][]fuse.DirEntry{},
		changed: make(chan struct{}),
	}
	f.server, err = fuse.NewServer(f, mountPoint, &fuse.MountOptions{
		Name: "faultline", DirectMountStrict: true, AllowOther: true, Options: []string{"default_permissions"},
		MaxBackground: 64, ExplicitDataCacheControl: true, DisableReadDirPlus: true, DisableSplice: true,
		// Without this the kernel asks for a file's capabilities before each write. The mount is nosuid, so there are none to drop.
		ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2,
		Logger:            log.New(os.Stderr, "", 0),
		PanicHandler:      func(cause any) fuse.Status { panic(cause) }, // a node must not be blamed for the EIO
	})
	if err != nil {
		return nil, errors.Join(err, disk.Close())
	}
	go f.server.Serve()
	return f, nil
}

// Unmount detaches the mount. Calls that still wait end when the process does.
func (f *FS) Unmount() error { return syscall.Unmount(f.mountPoint, syscall.MNT_DETACH) }

// lock also lets time pass for the disk, unless it has no power.
func (f *FS) lock() {
	if f.mu.Lock(); f.power != powerCut {
		f.status(f.disk.Advance(time.Since(f.began)))
	}
}

// status turns an error into an answer. A bare errno is the caller's own doing;
// anything else is also kept, to fail the run.
func (f *FS) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	errno, bare := err.(syscall.Errno) //nolint:errorlint // a wrapped errno comes from the bookkeeping
	if bare && errno != syscall.ENOSPC && errno != syscall.EDQUOT && errno != syscall.EIO {
		return fuse.Status(errno)
	}
	f.problem = cmp.Or(f.problem, err)
	return fuse.EIO
}

// with runs a request about one node, under the lock.
func (f *FS) with(id uint64, serve func(*inode) fuse.Status) fuse.Status {
	f.lock()
	defer f.mu.Unlock()
	n := f.known[id]
	if n == nil {
		return fuse.Status(syscall.ESTALE)
	}
	return serve(n)
}

// introduce answers with a node, which the kernel then knows until it says Forget.
func (f *FS) introduce(n *durable.Node, out *fuse.EntryOut) fuse.Status {
	if status := f.describe(n, &out.Attr); !status.Ok() {
		return status
	}
	if f.known[n.ID] == nil {
		f.known[n.ID] = &inode{Node: n}
		f.disk.Hold(n)
	}
	f.known[n.ID].lookups++
	out.NodeId, out.EntryValid, out.AttrValid = n.ID, cacheSeconds, cacheSeconds
	return fuse.OK
}

// Lookup implements fuse.RawFileSystem.
func (f *FS) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return f.with(in.NodeId, func(folder *inode) fuse.Status {
		if child := folder.Child(name); child != nil {
			return f.introduce(child, out)
		}
		return fuse.ENOENT
	})
}

// Forget implements fuse.RawFileSystem.
func (f *FS) Forget(id, lookups uint64) {
	f.with(id, func(n *inode) fuse.Status {
		if n.lookups -= lookups; n.lookups > 0 || n.Node == f.disk.Root() {
			return fuse.OK
		}
		delete(f.known, id)
		return f.status(f.disk.Release(n.Node))
	})
}

// StatFs implements fuse.RawFileSystem.
func (f *FS) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	return f.with(in.NodeId, func(*inode) fuse.Status {
		var stat syscall.Statfs_t
		err := syscall.Statfs(f.disk.Path(f.disk.Root()), &stat)
		if out.FromStatfsT(&stat); f.faulty() && f.faults.Full() {
			out.Bfree, out.Bavail = 0, 0
		}
		return f.status(err)
	})
}

package fusefs

import (
	"cmp"
	"path"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faultline/faultline/internal/nemesis"
)

// Status returns how many writes and new names there have been, and any failure of
// the folder underneath, after which no verdict can be trusted.
func (f *FS) Status() (changes int, problem error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.changes, f.problem
}

// Apply starts or stops a fault, as nemesis.DiskFaults.Apply does. A stop also ends the waits that the fault caused.
func (f *FS) Apply(change nemesis.DiskChange) []nemesis.FileEffect {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wake()
	return f.faults.Apply(change)
}

// SetDown is called with true once the node's processes have been sent SIGKILL, and
// with false before it starts again. In between no call waits, since a process cannot
// die inside one, and no fault makes one fail, since the caller is not the node.
func (f *FS) SetDown(down bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.down = down
	f.wake()
}

func (f *FS) faulty() bool { return !f.down && !f.faults.Healthy() }

func (f *FS) nameOf(n *inode) string { return cmp.Or(f.disk.Name(n.Node), "(a file without a name)") }

func (f *FS) refusesName(folder *inode, name string) bool {
	return f.faulty() && f.faults.RefusesRoom(path.Join(f.nameOf(folder), name))
}

func (f *FS) refusesRange(n *inode, offset, length int64) bool {
	return f.faulty() && f.faults.Full() && f.needsRoom(n, offset, length) && f.faults.RefusesRoom(f.nameOf(n))
}

func (f *FS) admitWrite(n *inode, offset, length int64) fuse.Status {
	switch {
	case f.refusesRange(n, offset, length):
		return fuse.Status(syscall.ENOSPC)
	case f.faulty() && f.faults.FailsWrite(f.nameOf(n)):
		return fuse.EIO
	}
	return fuse.OK
}

// awaitDevice holds a sync for as long as a slow or dead disk would, and reports whether it may then take effect.
func (f *FS) awaitDevice(n *inode) bool {
	if f.power == powerFailing {
		f.failPower(n)
	}
	if f.power != powerCut && f.faulty() && f.faults.SlowsSync(f.nameOf(n)) {
		for began := time.Now(); time.Since(began) < f.faults.Delay() && !f.down; {
			f.wait(time.After(f.faults.Delay() - time.Since(began)))
		}
	}
	// An answer now, even an error, would reach a process that should be dead.
	cut := f.power == powerCut
	for f.power == powerCut && !f.down {
		f.wait(nil)
	}
	return !cut
}

// wait gives up the lock until wake is called or the timeout comes.
func (f *FS) wait(timeout <-chan time.Time) {
	changed := f.changed
	f.mu.Unlock()
	defer f.mu.Lock()
	select {
	case <-changed:
	case <-timeout:
	}
}

func (f *FS) wake() {
	close(f.changed)
	f.changed = make(chan struct{})
}

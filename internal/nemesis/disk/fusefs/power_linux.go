package fusefs

import (
	"fmt"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

type power uint8

const (
	powerOn      power = iota
	powerFailing       // one of the next syncs that have something to write cuts it
	powerCut           // syncs are held unanswered, and never take effect
)

// CutAtSync has a sync cut the power, after at most spare others have gone by. It waits
// a while for that, and returns the file of that sync, or "". It may be called again to
// wait longer. Either way, only RollBack restores the power.
func (f *FS) CutAtSync(spare int, patience time.Duration) (file string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.power == powerOn {
		f.power, f.spared = powerFailing, spare
	}
	if f.spared = min(f.spared, spare); f.power == powerFailing {
		f.wait(time.After(patience))
	}
	return f.cutAt
}

func (f *FS) failPower(syncing *inode) {
	if f.spared--; f.spared < 0 {
		f.power, f.cutAt = powerCut, f.nameOf(syncing)
		f.wake()
	}
}

// Cut cuts the power now. The caller then kills the node's processes, and calls RollBack.
func (f *FS) Cut() {
	f.lock()
	defer f.mu.Unlock()
	f.power = powerCut
}

// SyncAll is a process's sync or syncfs, which meets the faults that any sync does, but cannot fail.
func (f *FS) SyncAll() {
	f.flushMappings()
	f.lock()
	defer f.mu.Unlock()
	if f.awaitDevice(f.known[f.disk.Root().ID]) {
		f.status(f.disk.SyncAll())
	}
}

// Commit makes everything durable at once.
func (f *FS) Commit() {
	f.flushMappings()
	f.lock()
	defer f.mu.Unlock()
	f.status(f.disk.SyncAll())
}

// flushMappings has the kernel send the pages that programs have changed through
// mmap, which it does before it drops them. That needs the lock to be free.
func (f *FS) flushMappings() {
	var written []uint64
	f.mu.Lock()
	for id, n := range f.known {
		if n.writers > 0 {
			written = append(written, id)
		}
	}
	f.mu.Unlock()
	for _, id := range written {
		f.noted(f.server.InodeNotify(id, 0, 0))
	}
}

// noted checks the kernel's answer to a notice. ENOENT only means that it had nothing cached.
func (f *FS) noted(status fuse.Status) {
	if !status.Ok() && status != fuse.ENOENT {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.status(fmt.Errorf("the kernel did not drop its cache: %v", status))
	}
}

// A cachedName is one that the kernel may remember.
type cachedName struct {
	folder, node *durable.Node
	name         string
}

// RollBack takes away what was not durable, as durable.Disk.PowerLoss does, and
// restores the power. The node's processes must be gone.
//
// The kernel is then told to drop all that it has cached, or it would go on serving
// the lost data, sizes and names. Unlike mounting anew, that leaves bind mounts of
// the folders in working order.
func (f *FS) RollBack(torn bool, seed uint64) []nemesis.FileEffect {
	f.flushMappings()
	f.mu.Lock()
	var ids []uint64
	var names, stale []cachedName
	for id, n := range f.known {
		ids = append(ids, id)
		n.EachName(func(folder *durable.Node, name string) { names = append(names, cachedName{folder, n.Node, name}) })
	}
	effects, err := f.disk.PowerLoss(torn, seed)
	if err != nil {
		f.status(fmt.Errorf("cannot roll back: %w", err))
	}
	for _, c := range names {
		if !c.node.IsFolder() || c.folder.Child(c.name) != c.node {
			stale = append(stale, c)
		}
	}
	f.power, f.cutAt = powerOn, ""
	f.wake()
	f.mu.Unlock()
	for _, id := range ids {
		f.noted(f.server.InodeNotify(id, 0, 0))
	}
	for _, c := range stale {
		f.noted(f.server.EntryNotify(c.folder.ID, c.name))
	}
	return effects
}

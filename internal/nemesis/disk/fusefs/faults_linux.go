package fusefs

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
)

// Counts are totals since the mount.
type Counts struct {
	// Changes counts writes and new names.
	Changes int
	// Failures counts the calls that a fault made fail.
	Failures int
}

// Status returns the counts, and any failure of the folder underneath, after which no verdict can be trusted.
func (f *FS) Status() (Counts, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.counts, f.problem
}

// SetFaults says what happens to calls from now on, and returns what the faults before it did.
func (f *FS) SetFaults(faults nemesis.Disk) (effects []nemesis.FileEffect) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.faults, f.luck = faults, random.Key(faults.Seed).Rand()
	f.wake()
	for _, name := range slices.Sorted(maps.Keys(f.effects)) {
		effects = append(effects, *f.effects[name])
	}
	clear(f.effects)
	return effects
}

func (f *FS) happens(chance float64) bool { return chance > 0 && f.luck.Float64() < chance }

func (f *FS) nameIn(folder *inode, name string) string {
	return path.Join(f.disk.Name(folder.Node), name)
}

func (f *FS) effectOn(name string) *nemesis.FileEffect {
	name = cmp.Or(name, "(a file without a name)")
	if f.effects[name] == nil {
		f.effects[name] = &nemesis.FileEffect{File: name}
	}
	return f.effects[name]
}

func (f *FS) failWrite(name string, errno syscall.Errno) fuse.Status {
	f.counts.Failures++
	f.effectOn(name).FailedWrites++
	return fuse.Status(errno)
}

func (f *FS) admitWrite(n *inode, offset, length int64) fuse.Status {
	switch {
	case f.faults.Full && f.needsRoom(n, offset, length):
		return f.failWrite(f.disk.Name(n.Node), syscall.ENOSPC)
	case f.happens(f.faults.FailWrites):
		return f.failWrite(f.disk.Name(n.Node), syscall.EIO)
	}
	return fuse.OK
}

// awaitDevice holds a sync for as long as a slow or dead disk would, and reports whether it may then take effect.
func (f *FS) awaitDevice(name func() string) bool {
	if f.faults.Delay > 0 && !f.dying {
		f.effectOn(name()).SlowSyncs++
		for began := time.Now(); time.Since(began) < f.faults.Delay && !f.dying; {
			f.wait(time.After(f.faults.Delay - time.Since(began)))
		}
	}
	if f.power == powerFailing {
		f.power = powerCut
		f.wake()
	}
	// An answer now, even an error, would reach a process that should be dead.
	cut := f.power == powerCut
	for f.power == powerCut && !f.dying {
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

// SetDying is called with true once the node's processes have been sent SIGKILL,
// and with false once they are gone. A process cannot die while it waits for an
// answer, so in between no call waits.
func (f *FS) SetDying(dying bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dying = dying
	f.wake()
}

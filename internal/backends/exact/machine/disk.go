//go:build linux && amd64

package machine

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	faults "github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/nemesis/disk/durable"
)

// A disk is the folder of a host's data, of which it is known what would survive a power loss.
type disk struct {
	*durable.Disk
	Folder
	attic  string
	faults nemesis.DiskFaults
	// changes counts the calls that have changed it.
	changes int
}

// Folder describes the folder of a host's data, which is on the machine's own file system.
type Folder struct {
	Path string
	// Strict keeps through a power loss only what POSIX promises.
	Strict bool
	// Name turns a path within the folder into the one that the user knows.
	Name func(path string) string
}

// FollowDisk begins to follow the host's data, all of which counts as durable now.
func (h *Host) FollowDisk(folder Folder) error {
	h.disk = &disk{Folder: folder, attic: filepath.Join(h.machine.standIns.dir, fmt.Sprint("attic-", h.Address()))}
	return h.disk.reopen()
}

func (d *disk) name(node *durable.Node) string {
	if path := d.Disk.Name(node); path != "" {
		return d.Folder.Name(path)
	}
	return "(a file without a name)"
}

func (d *disk) nameOf(e entry) string { return d.Folder.Name(path.Join(d.Disk.Name(e.node), e.name)) }

// reopen makes everything durable, and learns anew what the folder holds.
func (d *disk) reopen() (err error) {
	if d.Disk != nil {
		err = d.Close()
	}
	if err == nil {
		d.Disk, err = durable.Open(d.Folder.Path, d.attic, d.Strict)
	}
	return err
}

// Corrupt damages one of the stopped host's files. It prefers those changed after a real time.
func (h *Host) Corrupt(damage nemesis.Damage, since time.Time) ([]nemesis.FileEffect, error) {
	d := h.disk
	damage.Seed = uint64(h.key.With(damage.Seed))
	effects, err := faults.Corrupt([]string{d.Folder.Path}, since, damage)
	for i := range effects {
		effects[i].File = d.Folder.Name(strings.TrimPrefix(effects[i].File, d.Folder.Path+"/"))
	}
	return effects, cmp.Or(err, d.reopen())
}

// LosePower takes away what was not durable at a time, and says what each file lost. The host's processes must be gone.
func (h *Host) LosePower(at time.Duration, outage nemesis.Outage) ([]nemesis.FileEffect, error) {
	if err := h.disk.Advance(at); err != nil {
		return nil, err
	}
	effects, err := h.disk.PowerLoss(outage.Torn, uint64(h.key.With(outage.Seed)))
	for i := range effects {
		effects[i].File = h.disk.Folder.Name(effects[i].File)
	}
	return effects, err
}

// SetDiskFault starts a fault on the host's calls, or stops one and returns what it did.
func (h *Host) SetDiskFault(change nemesis.DiskChange) []nemesis.FileEffect {
	change.Seed = uint64(h.key.With(change.Seed))
	return h.disk.faults.Apply(change)
}

// HasData reports whether the host has ever changed its disk, or has a file there.
func (h *Host) HasData() bool {
	var holdsFile func(node *durable.Node) bool
	holdsFile = func(node *durable.Node) bool {
		return !node.IsFolder() || slices.ContainsFunc(node.Children(), func(name string) bool { return holdsFile(node.Child(name)) })
	}
	return h.disk.changes > 0 || holdsFile(h.disk.Root())
}

// nodeOf returns a file's node on the disk of the thread's host, or nil if it is not there.
func (t *thread) nodeOf(stat *unix.Stat_t) *durable.Node {
	if d := t.host().disk; d != nil && stat.Dev == t.machine().files.device {
		return d.ByInode(stat.Ino)
	}
	return nil
}

// change has record tell the disk of a call, which it makes through do. It returns the call's result.
func (t *thread) change(perform func() int64, record func(do func() error) error) (outcome int64) {
	d, done := t.host().disk, false
	d.changes++
	err := d.Advance(t.machine().now)
	if err == nil {
		err = record(func() error {
			if done, outcome = true, perform(); outcome < 0 {
				return unix.Errno(-outcome)
			}
			return nil
		})
	}
	if err != nil && (!done || !errors.Is(err, unix.Errno(-outcome))) {
		t.machine().fail(fmt.Errorf("cannot follow %s on the disk of %s: %w", t.call.name, t.host().Name, err))
	}
	return outcome
}

// awaitDevice reports whether a sync of the named file has taken its time. The name is "" off the disk.
func (t *thread) awaitDevice(name string, usual time.Duration) bool {
	if d := t.host().disk; !t.call.deadline.set && name != "" && d != nil && d.faults.SlowsSync(name) {
		usual = max(usual, d.faults.Delay())
	}
	t.timeout(usual)
	return t.expired()
}

// syncNode reports whether the sync succeeded.
func (t *thread) syncNode(node *durable.Node) bool {
	d := t.host().disk
	if t.machine().fail(d.Advance(t.machine().now)); d.NeedsSync(node) && d.faults.FailsSync(d.name(node)) {
		t.machine().fail(d.FailSync(node))
		return false
	}
	t.machine().fail(d.Sync(node))
	return true
}

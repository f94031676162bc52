package durable

import (
	"errors"
	"io"
	"syscall"
	"time"
)

const (
	// maxUndoneTruncation is the most bytes that are copied so that a truncation can
	// be undone. A larger one is durable at once.
	maxUndoneTruncation = 64 << 20
	maxGrowths          = 128
)

// content is what the Disk knows of a regular file's bytes. The durable content is
// durableSize long, and each of its pages is the old one in pages, or else the live one.
type content struct {
	size, durableSize int64
	pages             map[int64]dirtyPage
	// growths are some of the sizes that appends have given the file since its last sync.
	growths []growth

	unsynced   bool
	dirtySince time.Duration
	// emptied is set from a truncation to nothing until the file is closed.
	emptied bool
	// flushEntry is the number of the file's last entry of the kind flushed.
	flushEntry uint64
}

type dirtyPage struct {
	old pageNumber
	// failed marks a page that a sync could not write. Linux then takes it for clean,
	// so no later sync writes it either.
	failed bool
}

// A growth can survive only with every journal entry up to afterEntry, since ext4 journals sizes.
type growth struct {
	size       int64
	afterEntry uint64
}

// Size returns a regular file's length.
func (n *Node) Size() int64 { return n.size }

// Write records that do writes at most length bytes at an offset. An append's offset is n.Size().
func (d *Disk) Write(n *Node, offset, length int64, do func() error) error {
	if err := errors.Join(d.beforeChange(n), d.savePages(n, offset, offset+length)); err != nil {
		return err
	}
	// Even a write that fails may have written a part.
	err := do()
	if offset+length <= n.size {
		return err
	}
	if sizeErr := d.readSize(n); sizeErr != nil {
		return sizeErr
	}
	if len(n.growths) == maxGrowths {
		for i := range maxGrowths / 2 {
			n.growths[i] = n.growths[2*i+1]
		}
		n.growths = n.growths[:maxGrowths/2]
	}
	n.growths = append(n.growths, growth{n.size, d.lastEntry})
	return err
}

// WriteDirect is Write for O_DIRECT. The data reaches the device's cache, which the next sync of any file flushes.
func (d *Disk) WriteDirect(n *Node, offset, length int64, do func() error) error {
	err := d.Write(n, offset, length, do)
	if !d.strict {
		d.direct[n] = true
	}
	return err
}

// Resize records that do sets a file's size, as truncate, O_TRUNC and fallocate do.
func (d *Disk) Resize(n *Node, size int64, do func() error) error {
	if err := d.beforeChange(n); err != nil {
		return err
	}
	// Pages past the durable size are either dirty already or holes.
	end := min(n.size, n.durableSize)
	if end-size > maxUndoneTruncation {
		return d.Rewrite(n, size, n.size-size, do)
	}
	if err := d.savePages(n, size, end); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	if n.emptied = n.emptied || size == 0; size == n.size {
		return nil
	}
	n.size, n.growths = size, nil
	d.markDirty(n)
	return d.record(&entry{change: resized, node: n, size: size})
}

// Rewrite records that do changes a range in some other way, such as by punching
// a hole. The whole file is durable at once.
func (d *Disk) Rewrite(n *Node, offset, length int64, do func() error) error {
	if err := do(); err != nil {
		return err
	}
	if err := errors.Join(d.readSize(n), d.Sync(n)); err != nil {
		return err
	}
	for index, p := range n.pages {
		if index >= offset/pageSize && index*pageSize < offset+length {
			p.failed = false
			n.pages[index] = p
		}
	}
	n.emptied = n.emptied || n.size == 0
	d.commitData(n)
	return nil
}

// Closed records that a descriptor of the file was closed; last says that no copy of it is left.
func (d *Disk) Closed(n *Node, last bool) error {
	if !n.emptied {
		return nil
	}
	n.emptied = !last
	return d.flushWithJournal(n)
}

// FailSync is a sync that the device refused. The file's dirty pages still read as
// they were written, but become durable only if they are written again.
func (d *Disk) FailSync(n *Node) error {
	if err := d.beforeChange(n); err != nil {
		return err
	}
	for index, p := range n.pages {
		p.failed = true
		n.pages[index] = p
	}
	return nil
}

func (d *Disk) flushWithJournal(n *Node) error {
	if d.strict || !n.unsynced || len(n.pages) == 0 || d.awaitsFlush(n) {
		return nil
	}
	n.flushEntry = d.lastEntry + 1
	return d.record(&entry{change: flushed, node: n})
}

func (d *Disk) awaitsFlush(n *Node) bool {
	return n.flushEntry != 0 && len(d.journal) > 0 && d.journal[0].number <= n.flushEntry
}

// beforeChange commits a pending flush, which saves keeping a third version of the file.
func (d *Disk) beforeChange(n *Node) error {
	if d.dirtyPages > maxDirtyPages {
		return d.SyncAll()
	}
	if d.awaitsFlush(n) {
		return d.commitThrough(n.flushEntry)
	}
	return nil
}

func (d *Disk) markDirty(n *Node) {
	if !n.unsynced {
		n.unsynced, n.dirtySince, d.dirty[n] = true, d.now, true
	}
}

// savePages makes the pages of a range dirty, keeping what they hold now.
func (d *Disk) savePages(n *Node, from, to int64) error {
	if from >= to {
		return nil
	}
	if d.markDirty(n); n.pages == nil {
		n.pages = map[int64]dirtyPage{}
	}
	for index := from / pageSize; index*pageSize < to; index++ {
		p, dirty := n.pages[index]
		if !dirty && index*pageSize < n.durableSize {
			var live page
			err := d.readPage(n, index, &live)
			if err == nil {
				p.old, err = d.old.put(&live)
			}
			if err != nil {
				return err
			}
		}
		if !dirty {
			d.dirtyPages++
		}
		n.pages[index] = dirtyPage{old: p.old}
	}
	return nil
}

func (d *Disk) readPage(n *Node, index int64, p *page) error {
	file, err := d.File(n)
	if err != nil {
		return err
	}
	count, err := file.ReadAt(p[:], index*pageSize)
	if clear(p[count:]); errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (d *Disk) readSize(n *Node) error {
	file, err := d.File(n)
	if err != nil {
		return err
	}
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(file.Fd()), &stat); err != nil {
		return err
	}
	n.size = stat.Size
	return nil
}

// commitData makes the live content durable. The journal must hold no change to the file's size.
func (d *Disk) commitData(n *Node) {
	d.dropPages(n, func(p dirtyPage) bool { return !p.failed })
	n.durableSize, n.growths, n.unsynced = n.size, n.growths[:0], false
	if delete(d.direct, n); len(n.pages) == 0 {
		delete(d.dirty, n)
	}
}

func (d *Disk) dropPages(n *Node, drop func(dirtyPage) bool) {
	for index, p := range n.pages {
		if drop(p) {
			d.old.drop(p.old)
			d.dirtyPages--
			delete(n.pages, index)
		}
	}
	if len(n.pages) == 0 {
		n.pages = nil // a map never shrinks, and a large empty one is slow to walk
	}
}

// commitSize cuts or extends the durable content.
func (d *Disk) commitSize(n *Node, size int64) error {
	cut := size < n.durableSize
	if n.durableSize = size; !cut {
		return nil
	}
	for index, p := range n.pages {
		kept := size - index*pageSize
		if kept >= pageSize || p.old == 0 {
			continue
		}
		var old page
		if kept > 0 {
			if err := d.old.get(p.old, &old); err != nil {
				return err
			}
			clear(old[kept:])
		}
		d.old.drop(p.old)
		var err error
		if p.old, err = d.old.put(&old); err != nil {
			return err
		}
		n.pages[index] = p
	}
	return nil
}

package durable

import (
	"errors"
	"slices"
	"time"
)

const (
	// Linux's defaults: ext4's commit interval, and vm.dirty_expire_centisecs.
	journalLifetime = 5 * time.Second
	dataLifetime    = 30 * time.Second
	// A journal or a page cache that fills up is written out. These bound the Disk's memory in the same way.
	maxEntries    = 1 << 16
	maxDirtyPages = 1 << 18
)

type change uint8

const (
	created change = iota
	removed
	renamed
	exchanged
	attributed
	resized
	flushed // the file's data becomes durable when this entry does
)

// An entry is one change in the journal.
type entry struct {
	change change
	number uint64
	at     time.Duration
	// other is what a rename replaced, or the second party to an exchange.
	node, other *Node
	from, to    slot
	size        int64
	before      Attributes
}

func (e *entry) eachNode(visit func(*Node)) {
	for _, n := range [...]*Node{e.node, e.other, e.from.folder, e.to.folder} {
		if n != nil {
			visit(n)
		}
	}
}

func (e *entry) changesNames() bool { return e.change <= exchanged }

func (d *Disk) record(e *entry) error {
	d.lastEntry++
	e.number, e.at = d.lastEntry, d.now
	e.eachNode(d.Hold)
	if d.journal = append(d.journal, e); len(d.journal) > maxEntries {
		return d.commitThrough(d.lastEntry)
	}
	return nil
}

func (d *Disk) retire(e *entry) (err error) {
	e.eachNode(func(n *Node) { err = errors.Join(err, d.Release(n)) })
	return err
}

func (d *Disk) commit(e *entry) (err error) {
	switch e.change {
	case resized:
		err = d.commitSize(e.node, e.size)
	case flushed:
		d.commitData(e.node)
	}
	return errors.Join(err, d.retire(e))
}

// commitThrough commits the journal up to an entry's number, that entry included.
func (d *Disk) commitThrough(number uint64) (err error) {
	for len(d.journal) > 0 && d.journal[0].number <= number {
		err = errors.Join(err, d.commit(d.journal[0]))
		d.journal[0], d.journal = nil, d.journal[1:]
	}
	return err
}

func (d *Disk) commitJournal() error {
	err := d.commitThrough(d.lastEntry)
	for n := range d.direct {
		d.commitData(n)
	}
	return err
}

// commitChosen commits entries out of order, as strict rules allow. It adds the
// earlier entries that those build on, so that the rest can still be undone.
func (d *Disk) commitChosen(choose func(*entry) bool) (err error) {
	var (
		chosen      = make([]bool, len(d.journal))
		names       = map[slot]bool{}
		nodes       = map[*Node]bool{} // whose size or attributes are being committed
		gone        = map[*Node]bool{}
		foldersMove bool // undoing one move of a folder after keeping a later one could make a cycle
	)
	for i, e := range slices.Backward(d.journal) {
		if !e.changesNames() {
			chosen[i] = choose(e) || nodes[e.node]
			nodes[e.node] = chosen[i]
			continue
		}
		movesFolder := e.change >= renamed && (e.node.IsFolder() || e.other != nil && e.other.IsFolder())
		chosen[i] = choose(e) || names[e.from] || names[e.to] || gone[e.from.folder] || movesFolder && foldersMove
		if !chosen[i] {
			continue
		}
		names[e.from], names[e.to], foldersMove = e.from.folder != nil, e.to.folder != nil, foldersMove || movesFolder
		if e.change == removed {
			gone[e.node] = true
		} else if e.change == renamed && e.other != nil {
			gone[e.other] = true
		}
	}
	var rest []*entry
	for i, e := range d.journal {
		if chosen[i] {
			err = errors.Join(err, d.commit(e))
		} else {
			rest = append(rest, e)
		}
	}
	d.journal = rest
	return err
}

// Sync is fsync or fdatasync, of a file or a folder.
func (d *Disk) Sync(n *Node) (err error) {
	if d.strict {
		err = d.commitChosen(func(e *entry) bool {
			return e.from.folder == n || e.to.folder == n || !e.changesNames() && e.node == n
		})
	} else {
		err = d.commitJournal()
	}
	d.commitData(n)
	return err
}

// SyncAll is sync or syncfs.
func (d *Disk) SyncAll() error {
	err := d.commitJournal()
	for n := range d.dirty {
		d.commitData(n)
	}
	return err
}

// NeedsSync reports whether a sync of the node would have anything to write.
func (d *Disk) NeedsSync(n *Node) bool { return n.unsynced || len(d.journal) > 0 }

// Advance tells the Disk the time, from any fixed start, and commits what has
// grown old. A driver calls it before each change and before a power loss.
func (d *Disk) Advance(now time.Duration) (err error) {
	if d.now = now; d.strict {
		return nil
	}
	if len(d.journal) > 0 && now-d.journal[0].at >= journalLifetime {
		err = d.commitJournal()
	}
	if now-d.checkedAt < time.Second {
		return err
	}
	d.checkedAt = now
	for _, n := range byID(d.dirty) {
		if n.unsynced && now-n.dirtySince >= dataLifetime {
			err = errors.Join(err, d.Sync(n))
		}
	}
	return err
}

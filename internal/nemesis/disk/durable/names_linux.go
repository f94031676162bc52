package durable

import (
	"errors"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// Each method that takes a function calls it once to change the live tree. If it
// fails, its error is returned as it is, and nothing is recorded.

// Create records a new name, which do makes: a file, a folder, a special file, or
// a hard link to a file that is already there. It returns the name's node.
func (d *Disk) Create(folder *Node, name string, do func() error) (*Node, error) {
	if err := do(); err != nil {
		return nil, err
	}
	to := slot{folder, name}
	if existing := to.node(); existing != nil {
		return existing, nil // as O_CREAT may find
	}
	n, err := d.discover(d.pathOf(to))
	if err != nil {
		return nil, err
	}
	to.fill(n)
	return n, d.record(&entry{change: created, node: n, to: to})
}

// CreateUnnamed makes a file in the attic, as for O_TMPFILE. The caller holds it once.
func (d *Disk) CreateUnnamed() (*Node, error) {
	path := d.atticPath(&Node{ID: d.lastID + 1})
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return nil, err
	}
	n, err := d.discover(path)
	if err == nil {
		n.inAttic, n.holds = true, 1
	}
	return n, err
}

// Remove records that do unlinks a file, or removes an empty folder.
func (d *Disk) Remove(folder *Node, name string, do func() error) error {
	from := slot{folder, name}
	n := from.node()
	if n == nil {
		return do()
	}
	return d.displace(n, do, func() error {
		from.empty()
		return d.record(&entry{change: removed, node: n, from: from})
	})
}

// Rename records that do moves a name, in place of whatever had the new one.
func (d *Disk) Rename(folder *Node, name string, newFolder *Node, newName string, do func() error) error {
	from, to := slot{folder, name}, slot{newFolder, newName}
	n, replaced := from.node(), to.node()
	if n == nil || n == replaced {
		return do()
	}
	return d.displace(replaced, do, func() error {
		var err error
		if replaced != nil {
			to.empty()
			err = d.flushWithJournal(n)
		}
		to.fill(from.empty())
		return errors.Join(err, d.record(&entry{change: renamed, node: n, other: replaced, from: from, to: to}))
	})
}

// Exchange records that do swaps two names, as RENAME_EXCHANGE does.
func (d *Disk) Exchange(folder *Node, name string, otherFolder *Node, otherName string, do func() error) error {
	from, to := slot{folder, name}, slot{otherFolder, otherName}
	n, other := from.node(), to.node()
	if err := do(); err != nil || n == other || n == nil || other == nil {
		return err
	}
	swap(from, to)
	return d.record(&entry{change: exchanged, node: n, other: other, from: from, to: to})
}

// SetAttributes changes a node's Attributes in a way that a power loss can undo.
func (d *Disk) SetAttributes(n *Node, attributes Attributes) error {
	before := n.Attributes
	n.Attributes = attributes
	return d.record(&entry{change: attributed, node: n, before: before})
}

// displace runs do, which takes a name from n, with n safe in the attic. It calls
// done if do succeeds. A nil n needs no saving.
func (d *Disk) displace(n *Node, do, done func() error) error {
	if n == nil {
		if err := do(); err != nil {
			return err
		}
		return done()
	}
	if err := d.copyToAttic(n); err != nil {
		return err
	}
	d.Hold(n)
	err := do()
	if err == nil {
		if n.IsFolder() {
			delete(d.byInode, n.inode) // the number is free for another file
		}
		err = done()
	} else if n.IsFolder() {
		n.inAttic = false
		_ = os.Remove(d.atticPath(n)) // the caller needs do's own error
	}
	if releaseErr := d.Release(n); err == nil {
		return releaseErr
	}
	return err
}

// copyToAttic links a file there. A folder can be removed only when empty, so a new one can stand for it.
func (d *Disk) copyToAttic(n *Node) (err error) {
	if n.inAttic {
		return nil
	}
	if n.IsFolder() {
		var stat syscall.Stat_t
		if err = syscall.Lstat(d.Path(n), &stat); err == nil {
			err = os.Mkdir(d.atticPath(n), 0o700)
			_ = syscall.Chmod(d.atticPath(n), stat.Mode&^syscall.S_IFMT|0o700)
			_ = os.Lchown(d.atticPath(n), int(stat.Uid), int(stat.Gid)) // only root can, and only root needs to
		}
	} else {
		err = os.Link(d.Path(n), d.atticPath(n))
	}
	n.inAttic = err == nil
	return err
}

// undo takes back a journal entry. Every later one that it shares a name with must be undone already.
func (d *Disk) undo(e *entry) error {
	switch e.change {
	case created:
		return d.detach(e.to)
	case removed:
		return d.attach(e.from, e.node)
	case renamed:
		if err := os.Rename(d.pathOf(e.to), d.pathOf(e.from)); err != nil {
			return err
		}
		if e.from.fill(e.to.empty()); e.other != nil {
			return d.attach(e.to, e.other)
		}
	case exchanged:
		if err := unix.Renameat2(unix.AT_FDCWD, d.pathOf(e.to), unix.AT_FDCWD, d.pathOf(e.from), unix.RENAME_EXCHANGE); err != nil {
			return err
		}
		swap(e.from, e.to)
	case attributed:
		e.node.Attributes = e.before
	}
	return nil
}

// detach takes a name out of the live tree. A folder takes along what is in it.
func (d *Disk) detach(s slot) (err error) {
	n := s.node()
	if n.IsFolder() {
		err = os.Rename(d.pathOf(s), d.atticPath(n))
	} else if err = d.copyToAttic(n); err == nil {
		err = os.Remove(d.pathOf(s))
	}
	if err != nil {
		return err
	}
	n.inAttic = true
	d.Hold(s.empty())
	return d.Release(n)
}

// attach gives a name to a node that is in the attic.
func (d *Disk) attach(s slot, n *Node) error {
	if !n.IsFolder() {
		s.fill(n)
		return os.Link(d.atticPath(n), d.pathOf(s))
	}
	var stat syscall.Stat_t
	if err := errors.Join(syscall.Lstat(d.atticPath(n), &stat), os.Rename(d.atticPath(n), d.pathOf(s))); err != nil {
		return err
	}
	n.inAttic, n.inode, d.byInode[stat.Ino] = false, stat.Ino, n
	s.fill(n)
	return nil
}

func (s slot) node() *Node { return s.folder.children[s.name] }

func (s slot) fill(n *Node) {
	s.folder.children[s.name] = n
	n.names = append(n.names, s)
}

func (s slot) empty() *Node {
	n := s.node()
	delete(s.folder.children, s.name)
	n.names = slices.DeleteFunc(n.names, func(name slot) bool { return name == s })
	return n
}

func swap(a, b slot) {
	first, second := a.empty(), b.empty()
	a.fill(second)
	b.fill(first)
}

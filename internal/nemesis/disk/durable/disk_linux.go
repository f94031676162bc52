package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// maxOpenFiles bounds the descriptors that a Disk keeps.
const maxOpenFiles = 256

// Disk follows one live tree. It is not safe for concurrent use. Given the same
// calls, it does the same things: it reads no clock and draws only from a seed.
type Disk struct {
	live, attic string
	strict      bool
	root        *Node
	lastID      uint64
	byInode     map[uint64]*Node
	open        map[*Node]*os.File

	now, checkedAt time.Duration
	journal        []*entry
	lastEntry      uint64
	// dirty holds the files that differ from what a power loss would leave, and
	// direct those among them that the next full commit covers.
	dirty, direct map[*Node]bool
	dirtyPages    int
	old           *pageStore
}

// Node is a file, a folder or a special file, under however many names.
type Node struct {
	// ID is never used twice. The root's is 1.
	ID uint64
	// Type is the S_IFMT part of the mode.
	Type uint32
	// Attributes begin as those of the live file. See Disk.SetAttributes.
	Attributes

	inode    uint64
	names    []slot
	children map[string]*Node
	// holds counts the journal's and the driver's references, which keep a node without names in the attic.
	holds   int
	inAttic bool
	content
}

// Attributes are for a driver that cannot put them on the live files, as one without privileges cannot.
type Attributes struct {
	Permissions, UID, GID uint32
	// Extended is replaced, and never changed in place.
	Extended map[string][]byte
}

// A slot is a name in a folder.
type slot struct {
	folder *Node
	name   string
}

// Open begins to follow the folder live, all of which counts as durable. It makes
// the folder attic, which must be on the same mount and outside live.
func Open(live, attic string, strict bool) (*Disk, error) {
	if err := os.Mkdir(attic, 0o700); err != nil {
		return nil, err
	}
	old, err := newPageStore(filepath.Join(attic, "pages"))
	if err != nil {
		return nil, err
	}
	d := &Disk{
		live: live, attic: attic, strict: strict, old: old,
		byInode: map[uint64]*Node{}, open: map[*Node]*os.File{}, dirty: map[*Node]bool{}, direct: map[*Node]bool{},
	}
	if d.root, err = d.discover(live); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// discover returns the node at a path. One that is new to the Disk counts as durable, with all that is in it.
func (d *Disk) discover(path string) (*Node, error) {
	var stat syscall.Stat_t
	if err := syscall.Lstat(path, &stat); err != nil {
		return nil, &fs.PathError{Op: "lstat", Path: path, Err: err}
	}
	if known := d.byInode[stat.Ino]; known != nil {
		return known, nil
	}
	d.lastID++
	n := &Node{ID: d.lastID, Type: stat.Mode & syscall.S_IFMT, inode: stat.Ino}
	n.Attributes = Attributes{Permissions: stat.Mode &^ syscall.S_IFMT, UID: stat.Uid, GID: stat.Gid}
	d.byInode[n.inode] = n
	if !n.IsFolder() {
		n.size, n.durableSize = stat.Size, stat.Size
		return n, nil
	}
	n.children = map[string]*Node{}
	entries, err := os.ReadDir(path)
	for _, e := range entries {
		child, err := d.discover(filepath.Join(path, e.Name()))
		if err != nil {
			return nil, err
		}
		slot{n, e.Name()}.fill(child)
	}
	return n, err
}

// Close removes the attic, and leaves the live tree as it is.
func (d *Disk) Close() error {
	d.closeFiles()
	return errors.Join(d.old.file.Close(), os.RemoveAll(d.attic))
}

// Root returns the top folder.
func (d *Disk) Root() *Node { return d.root }

// ByInode returns the node whose live file has that inode number, or nil. A file
// that the Disk does not know cannot survive, and its changes need not be told.
func (d *Disk) ByInode(inode uint64) *Node { return d.byInode[inode] }

// IsFolder reports whether the node is a directory.
func (n *Node) IsFolder() bool { return n.Type == syscall.S_IFDIR }

// Child returns what a folder holds under a name, or nil.
func (n *Node) Child(name string) *Node { return n.children[name] }

// Children returns the names in a folder, sorted.
func (n *Node) Children() []string { return slices.Sorted(maps.Keys(n.children)) }

// Links returns how many names the node has. The live file's own count may include the attic's.
func (n *Node) Links() int { return len(n.names) }

// EachName visits the node's names.
func (n *Node) EachName(visit func(folder *Node, name string)) {
	for _, s := range n.names {
		visit(s.folder, s.name)
	}
}

// Path returns where the node is now, in the live tree or in the attic.
func (d *Disk) Path(n *Node) string {
	switch {
	case n == d.root:
		return d.live
	case len(n.names) == 0:
		return d.atticPath(n)
	}
	return d.pathOf(n.names[0])
}

func (d *Disk) pathOf(s slot) string { return d.Path(s.folder) + "/" + s.name }

func (d *Disk) atticPath(n *Node) string { return d.attic + "/" + strconv.FormatUint(n.ID, 10) }

// Name returns the node's path within the live tree, or "" if it has none.
func (d *Disk) Name(n *Node) string { return d.relative(d.Path(n)) }

func (d *Disk) relative(path string) string {
	if path == d.live {
		return "."
	}
	if name, inside := strings.CutPrefix(path, d.live+"/"); inside {
		return name
	}
	return ""
}

// File returns a regular file, open to read and write until the next call to the Disk about another node.
func (d *Disk) File(n *Node) (*os.File, error) {
	if file := d.open[n]; file != nil {
		return file, nil
	}
	if len(d.open) >= maxOpenFiles {
		d.closeFiles()
	}
	file, err := OpenAsOwner(d.Path(n))
	if err == nil {
		d.open[n] = file
	}
	return file, err
}

// OpenAsOwner opens a file to read and write, even if its owner has made it read-only.
func OpenAsOwner(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
	if !errors.Is(err, fs.ErrPermission) {
		return file, err
	}
	info, statErr := os.Lstat(path)
	if statErr != nil || os.Chmod(path, info.Mode()|0o600) != nil {
		return nil, err
	}
	file, err = os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
	return file, errors.Join(err, os.Chmod(path, info.Mode()))
}

func (d *Disk) closeFiles() {
	for _, file := range d.open {
		file.Close()
	}
	clear(d.open)
}

// Hold keeps a node within reach of Path and File after it loses its last name, until Release.
func (d *Disk) Hold(n *Node) { n.holds++ }

// Release undoes one Hold.
func (d *Disk) Release(n *Node) error {
	if n.holds--; n.holds > 0 || !n.inAttic {
		return nil
	}
	if len(n.names) == 0 {
		for _, name := range n.Children() {
			if err := d.detach(slot{n, name}); err != nil {
				return err
			}
		}
		d.forget(n)
	}
	n.inAttic = false
	if err := os.Remove(d.atticPath(n)); err != nil {
		return fmt.Errorf("cannot clear the attic: %w", err)
	}
	return nil
}

func (d *Disk) forget(n *Node) {
	d.dropPages(n, func(dirtyPage) bool { return true })
	delete(d.dirty, n)
	delete(d.direct, n)
	if d.byInode[n.inode] == n {
		delete(d.byInode, n.inode)
	}
	if file := d.open[n]; file != nil {
		file.Close()
		delete(d.open, n)
	}
}

func byID(nodes map[*Node]bool) []*Node {
	return slices.SortedFunc(maps.Keys(nodes), func(a, b *Node) int { return int(a.ID) - int(b.ID) })
}

package durable

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
)

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

// A driver changes a live tree by paths, and tells the Disk. Its methods report whether the call worked.
type driver struct {
	*Disk
	t fataler
}

func newDriver(t fataler, top string, strict bool) driver {
	live := filepath.Join(top, "live")
	d := driver{t: t}
	d.must(os.Mkdir(live, 0o700))
	var err error
	d.Disk, err = Open(live, filepath.Join(top, "attic"), strict)
	d.must(err)
	return d
}

func (d driver) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatalf("%v", err)
	}
}

// worked accepts only the system call's own refusal.
func (d driver) worked(err error) bool {
	d.t.Helper()
	if _, refused := err.(syscall.Errno); !refused { //nolint:errorlint // a wrapped errno is the Disk's
		d.must(err)
	}
	return err == nil
}

func (d driver) find(name string) *Node {
	n := d.root
	for part := range strings.SplitSeq(name, "/") {
		if part != "." && n != nil {
			n = n.Child(part)
		}
	}
	return n
}

func (d driver) at(name string) string { return filepath.Join(d.live, name) }

func (d driver) make(name string, do func() error) bool {
	_, err := d.Create(d.find(path.Dir(name)), path.Base(name), do)
	return d.worked(err)
}

func (d driver) create(name string) bool {
	return d.make(name, func() error { return syscall.Mknod(d.at(name), syscall.S_IFREG|0o600, 0) })
}

func (d driver) mkdir(name string) bool {
	return d.make(name, func() error { return syscall.Mkdir(d.at(name), 0o700) })
}

func (d driver) link(old, name string) bool {
	return d.make(name, func() error { return syscall.Link(d.at(old), d.at(name)) })
}

func (d driver) remove(name string) bool {
	return d.worked(d.Remove(d.find(path.Dir(name)), path.Base(name), func() error {
		if d.find(name).IsFolder() {
			return syscall.Rmdir(d.at(name))
		}
		return syscall.Unlink(d.at(name))
	}))
}

func (d driver) rename(from, to string, flags uint) bool {
	record := d.Rename
	if flags == unix.RENAME_EXCHANGE {
		record = d.Exchange
	}
	return d.worked(record(d.find(path.Dir(from)), path.Base(from), d.find(path.Dir(to)), path.Base(to), func() error {
		return unix.Renameat2(unix.AT_FDCWD, d.at(from), unix.AT_FDCWD, d.at(to), flags)
	}))
}

func (d driver) writer(name string, offset int, data string) func() error {
	return func() error {
		file, err := os.OpenFile(d.at(name), os.O_WRONLY, 0)
		d.must(err)
		defer file.Close()
		_, err = file.WriteAt([]byte(data), int64(offset))
		return err
	}
}

func (d driver) write(name string, offset int, data string) {
	d.must(d.Write(d.find(name), int64(offset), int64(len(data)), d.writer(name, offset, data)))
}

func (d driver) put(name, data string) {
	d.create(name)
	d.write(name, 0, data)
}

func (d driver) truncate(name string, size int) {
	d.must(d.Resize(d.find(name), int64(size), func() error { return os.Truncate(d.at(name), int64(size)) }))
}

func (d driver) sync(name string) { d.must(d.Sync(d.find(name))) }

func (d driver) lose(torn bool, seed uint64) []nemesis.FileEffect {
	effects, err := d.PowerLoss(torn, seed)
	d.must(err)
	return effects
}

const folderMark = "(folder)"

// tree reads the live tree, without asking the Disk.
func (d driver) tree() map[string]string {
	tree := map[string]string{}
	d.must(fs.WalkDir(os.DirFS(d.live), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(d.at(name))
			tree[name] = string(data)
		} else if name != "." {
			tree[name] = folderMark
		}
		return err
	}))
	return tree
}

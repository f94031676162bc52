package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// maxCopiedBytes is the size up to which a node gets its own copy of a file.
const maxCopiedBytes = 16 << 20

// A folder holds all of one node's files:
//
//	top/work            where processes start, with the test's files: {{dir}}
//	top/tmp             TMPDIR, on the local backend
//	top/disk/data       {{data}}
//	top/disk/private/N  what the node sees as its Nth private folder
type folder struct {
	top, work, tmp, disk, data string
	// open says that any user may use the folder, so that a server can drop root by
	// itself. That is safe only where the machine's other users cannot get to it.
	open bool
	// inContainer says that all the host's files are the node's to change.
	inContainer bool
	// private are the node's private folders, by the paths at which it sees them.
	private []string
}

// makeFolder leaves disk empty, as a file system for disk faults may be mounted there.
func makeFolder(top, tag string, open bool) (*folder, error) {
	if err := os.MkdirAll(top, 0o700); err != nil {
		return nil, err
	}
	// The folder will be removed, so it must not be anyone else's.
	if entries, err := os.ReadDir(top); err != nil || len(entries) > 0 {
		return nil, errors.Join(fmt.Errorf("the folder %s is in use", top), err)
	}
	f := &folder{top: top, work: top + "/work", tmp: top + "/tmp", disk: top + "/disk", data: top + "/disk/data", open: open}
	if open {
		if err := os.Chmod(top, 0o755); err != nil {
			return f, err
		}
	}
	return f, errors.Join(makeDir(f.work, f.dirMode()), makeDir(f.tmp, fs.ModeSticky|0o777), makeDir(f.disk, 0o755),
		os.WriteFile(filepath.Join(top, "tag"), []byte(tag+"\n"), 0o600),
		os.WriteFile(filepath.Join(top, "pid"), []byte(strconv.Itoa(os.Getpid())+"\n"), 0o600))
}

// makeDir makes a folder with exactly this mode, whatever the umask.
func makeDir(path string, mode fs.FileMode) error {
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	return os.Chmod(path, mode)
}

func (f *folder) dirMode() fs.FileMode {
	if f.open {
		return 0o777
	}
	return 0o700
}

// fileMode lets a server that has dropped root read its configuration. Files that
// look like credentials stay closed, since many servers refuse one that others can read.
func (f *folder) fileMode(path string) fs.FileMode {
	name := strings.ToLower(filepath.Base(path))
	looksSecret := strings.HasPrefix(name, ".") || slices.ContainsFunc([]string{"key", "pem", "pass", "secret", "cookie", "token", "id_"},
		func(word string) bool { return strings.Contains(name, word) })
	if f.open && !looksSecret {
		return 0o644
	}
	return 0o600
}

// addUploads puts uploads in the working folder. Servers rewrite their configuration,
// so small files that are not programs are copied. The rest are linked, unless the
// node could not follow the link.
func (f *folder) addUploads(paths []string, inReach func(path string) bool) error {
	for _, path := range paths {
		path, err := filepath.Abs(path)
		if err != nil {
			return err
		}
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		to := filepath.Join(f.work, filepath.Base(path))
		switch {
		case info.Mode().IsRegular() && info.Mode()&0o111 == 0 && info.Size() <= maxCopiedBytes:
			err = copyFile(path, to, f.fileMode(path)&(info.Mode()|0o600))
		case inReach(path):
			err = os.Symlink(path, to)
		default:
			err = copyTree(path, to)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// write refuses a path that leads out of the working folder, as one through a link
// to an upload does. The owner may be nil.
func (f *folder) write(files []File, owner *user) error {
	root, err := os.OpenRoot(f.work)
	if err != nil {
		return err
	}
	defer root.Close()
	for _, file := range files {
		if filepath.IsAbs(file.Path) && f.inContainer {
			if err := cmp.Or(makeDirs(filepath.Dir(file.Path)), os.WriteFile(file.Path, []byte(file.Content), 0o644)); err != nil {
				return err
			}
			continue
		}
		if err := root.MkdirAll(filepath.Dir(file.Path), f.dirMode()); err != nil {
			return err
		}
		if err := root.WriteFile(file.Path, []byte(file.Content), f.fileMode(file.Path)); err != nil {
			return err
		}
		if owner != nil && !owner.mapped {
			if err := root.Lchown(file.Path, owner.uid, owner.gid); err != nil {
				return err
			}
		}
	}
	return nil
}

// RemoveFolder is os.RemoveAll, also for folders that a program made read-only.
func RemoveFolder(top string) error {
	if os.RemoveAll(top) == nil {
		return nil
	}
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(top)
}

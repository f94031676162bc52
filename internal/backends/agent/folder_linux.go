package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// maxCopiedBytes is the size up to which a node gets its own copy of a file.
const maxCopiedBytes = 16 << 20

// A folder holds all of one node's files.
type folder struct{ top, work, data string }

func makeFolder(top, tag string) (*folder, error) {
	top, err := filepath.Abs(top)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(top, 0o700); err != nil {
		return nil, err
	}
	// The folder will be removed, so it must not be anyone else's.
	if entries, err := os.ReadDir(top); err != nil || len(entries) > 0 {
		return nil, errors.Join(fmt.Errorf("the folder %s is in use", top), err)
	}
	f := &folder{top, filepath.Join(top, "work"), filepath.Join(top, "data")}
	return f, errors.Join(os.Mkdir(f.work, 0o700), os.Mkdir(f.data, 0o700),
		os.WriteFile(filepath.Join(top, "tag"), []byte(tag+"\n"), 0o600),
		os.WriteFile(filepath.Join(top, "pid"), []byte(strconv.Itoa(os.Getpid())+"\n"), 0o600))
}

// bring puts uploads in the working folder. Servers rewrite their configuration,
// so small files that are not programs are copied; the rest are linked.
func (f *folder) bring(paths []string) error {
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
		if info.Mode().IsRegular() && info.Mode()&0o111 == 0 && info.Size() <= maxCopiedBytes {
			err = copyFile(path, to)
		} else {
			err = os.Symlink(path, to)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func copyFile(from, to string) error {
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, content, 0o600)
}

// write refuses a path that leads out of the working folder, as one through a link to an upload does.
func (f *folder) write(files []File) error {
	root, err := os.OpenRoot(f.work)
	if err != nil {
		return err
	}
	defer root.Close()
	for _, file := range files {
		if err := root.MkdirAll(filepath.Dir(file.Path), 0o700); err != nil {
			return err
		}
		if err := root.WriteFile(file.Path, []byte(file.Content), 0o600); err != nil {
			return err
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

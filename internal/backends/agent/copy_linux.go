package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/faultline/faultline/internal/backends/backend"
)

// placeCopies puts a test's files at their paths in a container. Like a bind mount,
// each replaces what the image has there.
func placeCopies(copies []backend.Copy) error {
	for _, c := range copies {
		err := makeDirs(filepath.Dir(c.To))
		if info, statErr := os.Stat(c.To); statErr == nil && info.IsDir() {
			err = emptyFolder(c.To) // it may be a volume, which cannot be removed
		}
		if err == nil {
			err = copyTree(c.From, c.To)
		}
		if err != nil {
			return fmt.Errorf("cannot copy to %s: %w", c.To, err)
		}
	}
	return nil
}

func emptyFolder(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		err = errors.Join(err, RemoveFolder(filepath.Join(dir, entry.Name())))
	}
	return err
}

// copyTree copies a file or a folder with its modes, and with its owners if the
// agent may. Links inside a folder stay links, and sockets and devices are left out.
func copyTree(from, to string) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	return filepath.Walk(from, func(source string, info fs.FileInfo, err error) error {
		target := to + source[len(from):]
		switch {
		case err != nil:
		case info.IsDir() && within(to, source) && source != from:
			return filepath.SkipDir // or the copy would be copied into itself
		case info.IsDir():
			if err = os.MkdirAll(target, 0o700); err == nil {
				err = os.Chmod(target, info.Mode()|0o700)
			}
		case info.Mode().IsRegular():
			err = copyFile(source, target, info.Mode().Perm())
		case info.Mode()&fs.ModeSymlink != 0:
			err = copyLink(source, target)
		}
		if err == nil {
			copyOwner(target, info)
		}
		return err
	})
}

func copyFile(from, to string, mode fs.FileMode) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = target.ReadFrom(source)
	return errors.Join(err, target.Chmod(mode), target.Close())
}

func copyLink(from, to string) error {
	destination, err := os.Readlink(from)
	if err != nil {
		return err
	}
	return os.Symlink(destination, to)
}

// copyOwner does nothing where the agent cannot give files away. The node then
// cannot become another user either, and so must own them itself.
func copyOwner(path string, like fs.FileInfo) {
	if stat, ok := like.Sys().(*syscall.Stat_t); ok {
		_ = os.Lchown(path, int(stat.Uid), int(stat.Gid))
	}
}

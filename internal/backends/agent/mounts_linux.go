package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// This file holds the steps from which a view is built. Each needs a mount
// namespace that is the agent's alone.

// ownMountsVariable holds the id of a process that EnterMountNamespace has run again.
const ownMountsVariable = "FAULTLINE_OWN_MOUNTS"

// enteredMountNamespace is set once EnterMountNamespace has done its work.
var enteredMountNamespace bool

// EnterMountNamespace gives an agent on somebody's machine a view of its own. A Go
// process has threads, and cannot move them all, so this moves one and runs the
// program again from it. It returns in that second run, or at once if the host
// allows no namespace. Call it before Serve, and before reading any input.
func EnterMountNamespace() {
	self := strconv.Itoa(os.Getpid())
	if enteredMountNamespace = os.Getenv(ownMountsVariable) == self; enteredMountNamespace {
		_ = os.Unsetenv(ownMountsVariable) // it cannot fail
		return
	}
	failed := make(chan struct{})
	go func() {
		defer close(failed)
		runtime.LockOSThread() // never unlocked, so a thread that got half way is thrown away
		executable, err := os.Executable()
		if err == nil && unix.Unshare(unix.CLONE_NEWNS) == nil && unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, "") == nil {
			_ = syscall.Exec(executable, os.Args, append(os.Environ(), ownMountsVariable+"="+self))
		}
	}()
	<-failed
}

func hasCapability(capability int) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[capability/32].Effective&(1<<(capability%32)) != 0
}

func bind(from, to string) error {
	if err := unix.Mount(from, to, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return &fs.PathError{Op: "mount on", Path: to, Err: err}
	}
	return nil
}

// cover hides a folder behind an empty one in memory, and brings back into that
// only the paths to keep, which are relative. The result can be written to without
// changing the machine.
func cover(dir string, mode fs.FileMode, keep []string) error {
	hidden, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer hidden.Close()
	if err := unix.Mount("faultline", dir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, ""); err != nil {
		return &fs.PathError{Op: "mount on", Path: dir, Err: err}
	}
	// The open descriptor still leads to what the mount has hidden.
	return errors.Join(os.Chmod(dir, mode), mirror(fmt.Sprint("/proc/self/fd/", hidden.Fd()), dir, keep))
}

// coverRoot is cover for the root folder, over which a plain mount has no effect.
func coverRoot(keep []string) error {
	const stage, old = "/etc", "/.old-root" // any folder serves as the stage: the mount leaves it again
	if err := unix.Mount("faultline", stage, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755"); err != nil {
		return err
	}
	err := os.Mkdir(stage+old, 0o700)
	if err == nil {
		err = unix.PivotRoot(stage, stage+old)
	}
	if err != nil {
		return errors.Join(err, unix.Unmount(stage, unix.MNT_DETACH))
	}
	return errors.Join(mirror(old, "/", keep), unix.Unmount(old, unix.MNT_DETACH), unix.Rmdir(old))
}

// mirror makes paths under one folder appear under another.
func mirror(from, to string, paths []string) error {
	for _, path := range paths {
		source, target := from+"/"+path, filepath.Join(to, path)
		info, err := os.Lstat(source)
		switch {
		case err != nil:
			continue // it has just gone, or is not ours to see
		case info.Mode()&fs.ModeSymlink != 0:
			err = copyLink(source, target)
		case info.IsDir():
			if err = makeDirs(target); err == nil {
				err = bind(source, target)
			}
		default:
			if err = os.WriteFile(target, nil, 0o600); err == nil {
				err = bind(source, target)
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// makeDirs is os.MkdirAll for folders that any user can enter, whatever the umask.
func makeDirs(path string) error {
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	if err := makeDirs(filepath.Dir(path)); err != nil {
		return err
	}
	return makeDir(path, 0o755)
}

// resolve follows the links in as much of a path as exists. It returns the whole
// path, and the part of it that exists.
func resolve(path string) (whole, existing string) {
	real, err := filepath.EvalSymlinks(path)
	if err == nil || path == filepath.Dir(path) {
		return real, real
	}
	parent, existing := resolve(filepath.Dir(path))
	return filepath.Join(parent, filepath.Base(path)), existing
}

// within reports whether a path is a folder or lies inside it.
func within(path, dir string) bool { return path == dir || strings.HasPrefix(path, dir+"/") }

func withinAny(path string, dirs []string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return within(path, dir) })
}

// openToAll reports whether any user can get to a path and read it.
func openToAll(path string) bool {
	info, err := os.Stat(path)
	if err != nil || info.Mode()&0o004 == 0 || info.Mode()&0o100 != 0 && info.Mode()&0o001 == 0 {
		return false
	}
	return anyoneCanEnter(filepath.Dir(path))
}

// anyoneCanEnter reports whether any user can enter a folder and all those above it.
func anyoneCanEnter(dir string) bool {
	info, err := os.Stat(dir)
	return err == nil && info.Mode()&0o001 != 0 && (dir == filepath.Dir(dir) || anyoneCanEnter(filepath.Dir(dir)))
}

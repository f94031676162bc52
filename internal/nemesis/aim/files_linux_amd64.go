package aim

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// folders are as in Request, but free of symbolic links, as the kernel's names for open files are.
type folders struct{ own, others []string }

func resolve(paths []string) (resolved []string) {
	for _, path := range paths {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			path = target
		}
		resolved = append(resolved, path)
	}
	return resolved
}

// firstInside returns the name, for the user, of the first of the paths that is in a folder.
func (f folders) firstInside(paths []string) (string, bool) {
	for _, path := range paths {
		for _, folder := range f.own {
			if path == folder {
				return "its folder", true
			}
			if name, inside := strings.CutPrefix(path, folder+"/"); inside {
				return name, true
			}
		}
		for _, folder := range f.others {
			if strings.HasPrefix(path+"/", folder+"/") {
				return path, true
			}
		}
	}
	return "", false
}

// filesOf returns the paths on which the thread's system call performs an action, if it does.
func filesOf(stop *tracer.Stop, wanted action) []string {
	descriptor := func(argument int) int { return int(int32(*stop.Argument(argument))) }
	opened := func(argument int) []string { return []string{openedAs(stop.Thread, descriptor(argument))} }
	named := func(folder, argument int) string { return locate(stop.Thread, folder, *stop.Argument(argument)) }
	written := func(argument int, synchronous bool) []string {
		if wanted == writing || wanted == syncing && (synchronous || syncsEachWrite(stop.Thread, descriptor(argument))) {
			return opened(argument)
		}
		return nil
	}
	switch call := stop.Call(); {
	case call == unix.SYS_WRITE, call == unix.SYS_WRITEV, call == unix.SYS_PWRITE64, call == unix.SYS_PWRITEV, call == unix.SYS_SENDFILE:
		return written(0, false)
	case call == unix.SYS_PWRITEV2:
		return written(0, *stop.Argument(5)&(unix.RWF_DSYNC|unix.RWF_SYNC) != 0)
	case call == unix.SYS_COPY_FILE_RANGE, call == unix.SYS_SPLICE:
		return written(2, false)
	case wanted == syncing && (call == unix.SYS_FSYNC || call == unix.SYS_FDATASYNC || call == unix.SYS_SYNC_FILE_RANGE || call == unix.SYS_SYNCFS):
		return opened(0)
	case wanted == syncing && call == unix.SYS_MSYNC:
		return []string{mappedAt(stop.Thread, *stop.Argument(0))}
	case wanted == renaming && call == unix.SYS_RENAME:
		return []string{named(unix.AT_FDCWD, 0), named(unix.AT_FDCWD, 1)}
	case wanted == renaming && (call == unix.SYS_RENAMEAT || call == unix.SYS_RENAMEAT2):
		return []string{named(descriptor(0), 1), named(descriptor(2), 3)}
	}
	return nil
}

// openedAs returns the path of a descriptor or of AT_FDCWD. That of a socket or a pipe is in no folder.
func openedAs(thread, descriptor int) string {
	link := fmt.Sprintf("/proc/%d/fd/%d", thread, descriptor)
	if descriptor == unix.AT_FDCWD {
		link = fmt.Sprintf("/proc/%d/cwd", thread)
	}
	path, _ := os.Readlink(link)
	return path
}

// syncsEachWrite reports whether a file was opened with O_DSYNC, which O_SYNC includes.
func syncsEachWrite(thread, descriptor int) bool {
	info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", thread, descriptor))
	_, rest, _ := strings.Cut(string(info), "\nflags:")
	var flags int
	_, _ = fmt.Sscanf(rest, "%o", &flags)
	return flags&unix.O_DSYNC != 0
}

func mappedAt(thread int, address uint64) string {
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", thread))
	for line := range strings.Lines(string(maps)) {
		var start, end uint64
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil && start <= address && address < end {
			_, path, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " /")
			return "/" + path
		}
	}
	return ""
}

// locate returns the absolute path for a name in the thread's memory, which may be relative to a folder's descriptor.
func locate(thread, folder int, address uint64) string {
	var name []byte
	for len(name) < unix.PathMax && !bytes.Contains(name, []byte{0}) {
		// A piece ends at a multiple of its size, and so never reaches into a page that is not mapped.
		const pieceBytes = 64
		at := address + uint64(len(name))
		piece := make([]byte, pieceBytes-at%pieceBytes)
		if _, err := unix.PtracePeekData(thread, uintptr(at), piece); err != nil {
			return ""
		}
		name = append(name, piece...)
	}
	path := unix.ByteSliceToString(name)
	if !filepath.IsAbs(path) {
		path = openedAs(thread, folder) + "/" + path
	}
	parent, base := filepath.Split(strings.TrimRight(path, "/"))
	return filepath.Join(resolve([]string{parent})[0], base)
}

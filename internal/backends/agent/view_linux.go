package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/backend"
)

// A view is the host's files as the node sees them. On local and ssh it is made of
// mounts in the agent's own namespace, so the machine's files do not change and
// nothing is left if the agent dies. A container's files are the node's already.
type view struct {
	kind     backend.Kind
	canMount bool
	// changesUser says that the node will run as a user who may lack the agent's rights.
	changesUser bool
	// private holds the folders that begin empty, and volumes those that begin as
	// the image has them. Links in their paths have been followed.
	private, volumes []string
	// covered are the folders that cover has replaced.
	covered []string
	// pinned are the mounts that hold on to parts of the node's folder.
	pinned []string
}

func newView(s *hostSetup) (*view, error) {
	v := &view{kind: s.Kind, changesUser: s.ChangesUser && os.Geteuid() == 0, canMount: enteredMountNamespace}
	if s.Kind != backend.Machine {
		if os.Getpid() != 1 {
			return nil, errors.New("the agent is not the first process of its host, so the host is not its own to change")
		}
		v.canMount = hasCapability(unix.CAP_SYS_ADMIN)
	}
	if s.Kind == backend.Container && v.canMount {
		v.canMount = unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, "") == nil // AppArmor may forbid it all the same
	}
	if len(s.Private) > 0 && s.Kind != backend.Container && !v.canMount {
		return nil, errors.New("private folders need a mount namespace, which this host does not allow")
	}
	for _, folder := range s.Private {
		real, _ := resolve(folder)
		if info, err := os.Stat(real); err == nil && !info.IsDir() {
			return nil, fmt.Errorf("%s is listed under private, but is not a folder", folder)
		}
		v.private = append(v.private, real)
	}
	for _, folder := range s.Image.Volumes {
		if real, _ := resolve(folder); !withinAny(real, v.private) {
			v.volumes = append(v.volumes, real)
		}
	}
	slices.Sort(v.volumes)
	return v, nil
}

// ownSharedMemory gives the node an empty /dev/shm, apart from any needed paths that lie there.
func (v *view) ownSharedMemory(needed []string) error {
	_ = unix.Mount("mqueue", "/dev/mqueue", "mqueue", 0, "") // few programs look there, and not every machine has it
	shm, err := filepath.EvalSymlinks("/dev/shm")
	if err != nil {
		return nil
	}
	var keep []string
	for _, path := range needed {
		real, _ := resolve(path)
		if inside, found := strings.CutPrefix(real, shm+"/"); found {
			entry, _, _ := strings.Cut(inside, "/")
			keep = append(keep, entry)
		}
	}
	slices.Sort(keep)
	v.covered = append(v.covered, shm)
	return cover(shm, fs.ModeSticky|0o777, slices.Compact(keep))
}

// locateFolder returns the path at which the node sees its folder, and whether that
// folder may be open to all users. The path is the one on the host, unless a private
// folder would hide it or a closed folder above it would stop another user.
func (v *view) locateFolder(dir, fence string) (top string, open bool, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return "", false, err
	}
	if v.kind == backend.Container {
		return dir, true, nil
	}
	if !v.canMount {
		return dir, false, nil
	}
	for _, folder := range v.private {
		if err := v.makeMountPoint(folder); err != nil {
			return "", false, fmt.Errorf("cannot make the private folder %s (making it on the host first avoids this step): %w", folder, err)
		}
	}
	parent := filepath.Dir(dir)
	open = fence != "" && os.Geteuid() == 0 // only root's processes can become another user
	real, _ := resolve(parent)
	realFence, _ := resolve(fence)
	if withinAny(parent, v.private) || withinAny(real, v.private) || open && !anyoneCanEnter(filepath.Dir(realFence)) {
		elsewhere := "/var/faultline"
		if withinAny(elsewhere, v.private) {
			elsewhere = "/faultline"
		}
		if err = v.makeMountPoint(elsewhere); err == nil {
			err = bind(parent, elsewhere)
		}
		return filepath.Join(elsewhere, filepath.Base(dir)), open, err
	}
	if open {
		err = cover(fence, 0o755, []string{strings.TrimPrefix(parent, fence+"/")})
	}
	return dir, open, err
}

// makeMountPoint makes a missing folder in the view alone. The nearest folder that
// exists is covered with a copy of its list of entries, to which the new one is added.
func (v *view) makeMountPoint(path string) error {
	path, existing := resolve(path)
	if existing != path && !v.isInMemory(existing) {
		info, statErr := os.Stat(existing)
		entries, err := os.ReadDir(existing)
		if err := errors.Join(statErr, err); err != nil {
			return err
		}
		names := make([]string, len(entries))
		for i, entry := range entries {
			names[i] = entry.Name()
		}
		if existing == "/" {
			err = coverRoot(names)
		} else {
			err = cover(existing, info.Mode()|0o700, names)
		}
		if v.covered = append(v.covered, existing); err != nil {
			return err
		}
	}
	return makeDirs(path)
}

// isInMemory reports whether a folder is on one of the file systems that cover made.
func (v *view) isInMemory(dir string) bool {
	var ours, theirs unix.Stat_t
	return unix.Stat(dir, &ours) == nil && slices.ContainsFunc(v.covered, func(covered string) bool {
		return unix.Stat(covered, &theirs) == nil && ours.Dev == theirs.Dev
	})
}

// inReach reports whether the node will be able to read a path on the host.
func (v *view) inReach(path string) bool {
	real, _ := resolve(path)
	hidden := withinAny(path, v.private) || withinAny(real, v.private)
	return !hidden && (!v.changesUser || openToAll(path) && openToAll(real))
}

// keepInReach returns a path at which the node can run a program: its own, or else the spare one.
func (v *view) keepInReach(program, spare string) (string, error) {
	if v.inReach(program) {
		return program, nil
	}
	if info, err := os.Stat(program); err != nil || !v.canMount || info.Mode()&0o005 != 0o005 {
		return spare, copyFile(program, spare, 0o755)
	}
	if err := os.WriteFile(spare, nil, 0o600); err != nil {
		return "", err
	}
	v.pinned = append(v.pinned, spare)
	return spare, bind(program, spare)
}

// makePrivate puts the node's own folders in place. Each keeps the mode and owner
// of the folder that it replaces, as the server's package or image set those.
func (v *view) makePrivate(f *folder) error {
	f.private = v.private
	for i, folder := range slices.Concat(v.volumes, v.private) {
		var err error
		if empty := i >= len(v.volumes); v.canMount {
			err = v.replace(folder, filepath.Join(f.disk, "private", strconv.Itoa(i+1)), empty, f)
		} else if empty {
			err = emptyFolder(folder) // in a container, where it is a volume of the node's own
		}
		if err != nil {
			return fmt.Errorf("cannot make the private folder %s: %w", folder, err)
		}
	}
	return nil
}

// replace mounts a new folder, stored at backing, over one of the host's.
func (v *view) replace(folder, backing string, empty bool, f *folder) error {
	info, err := os.Stat(folder)
	if err = errors.Join(err, makeDirs(filepath.Dir(backing))); err != nil {
		return err
	}
	switch {
	case !empty:
		err = copyTree(folder, backing)
	case v.isInMemory(folder): // the host has no such folder
		err = makeDir(backing, f.dirMode())
	default:
		err = makeDir(backing, info.Mode()|0o700)
		copyOwner(backing, info)
	}
	if err != nil {
		return err
	}
	v.pinned = append(v.pinned, folder)
	return bind(backing, folder)
}

// release undoes the mounts that would keep the node's folder from being removed.
func (v *view) release() {
	for _, mounted := range slices.Backward(v.pinned) {
		_ = unix.Unmount(mounted, unix.MNT_DETACH) // it fails only where the mount did
	}
}

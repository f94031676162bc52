package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/faultline/faultline/internal/backends/backend"
)

// A user is whom a node's processes run as.
type user struct {
	// name is empty for a number that /etc/passwd lacks.
	name, home string
	uid, gid   int
	groups     []uint32
	// mapped says that the agent cannot become this user, as it is not root or its user
	// namespace has no such id. Each process then gets a user namespace of its own, in
	// which the agent's id reads as the user's, and so do the owners of the agent's files.
	mapped bool
}

func (a *agent) setUser(name string) error {
	passwd, _ := os.ReadFile("/etc/passwd") // an image may have neither file
	group, _ := os.ReadFile("/etc/group")
	u, err := findUser(name, string(passwd), string(group))
	if err != nil {
		return err
	}
	u.mapped = os.Geteuid() != 0 || !idExists("/proc/self/uid_map", u.uid) || !idExists("/proc/self/gid_map", u.gid)
	if self, _ := os.Readlink("/proc/self"); u.mapped && self != strconv.Itoa(os.Getpid()) {
		return fmt.Errorf("cannot run as %s without root here, where a host cannot have a /proc of its own", name)
	}
	if a.setup.Kind != backend.Container {
		u.home = a.folder.work // the user's real home is the machine's, and on local every node's
	} else if a.setup.Image.SetsHome {
		u.home = os.Getenv("HOME")
	}
	if !u.mapped {
		if err := a.folder.giveTo(u); err != nil {
			return fmt.Errorf("cannot give the node's folders to %s: %w", name, err)
		}
	}
	a.user.Store(u)
	return nil
}

// findUser reads USER or USER:GROUP as Docker does. It parses the files itself,
// because the C library's modules may be missing where the agent runs.
func findUser(given, passwd, groups string) (*user, error) {
	userPart, groupPart, _ := strings.Cut(given, ":")
	u := &user{home: "/"}
	var known bool
	if fields := findEntry(passwd, userPart); len(fields) >= 6 {
		u.name, u.home = fields[0], fields[5]
		u.uid, known = parseID(fields[2])
		u.gid, _ = parseID(fields[3])
	} else {
		u.uid, known = parseID(userPart)
	}
	if !known {
		return nil, fmt.Errorf("the host's /etc/passwd has no user %q; install the package that makes it, or give a number", userPart)
	}
	if groupPart != "" {
		if fields := findEntry(groups, groupPart); fields != nil {
			groupPart = fields[2]
		}
		if u.gid, known = parseID(groupPart); !known {
			return nil, fmt.Errorf("the host's /etc/group has no group %q", groupPart)
		}
		return u, nil
	}
	for line := range strings.Lines(groups) {
		fields := strings.Split(strings.TrimSpace(line), ":")
		if len(fields) == 4 && u.name != "" && slices.Contains(strings.Split(fields[3], ","), u.name) {
			if id, valid := parseID(fields[2]); valid {
				u.groups = append(u.groups, uint32(id))
			}
		}
	}
	return u, nil
}

// findEntry returns the fields of the line of /etc/passwd or /etc/group that has a name or an id.
func findEntry(file, nameOrID string) []string {
	for line := range strings.Lines(file) {
		if fields := strings.Split(strings.TrimSpace(line), ":"); len(fields) >= 3 && (fields[0] == nameOrID || fields[2] == nameOrID) {
			return fields
		}
	}
	return nil
}

func parseID(digits string) (int, bool) {
	id, err := strconv.ParseUint(digits, 10, 31)
	return int(id), err == nil
}

// idExists reports whether this process's user namespace has an id.
func idExists(mapFile string, id int) bool {
	ranges, err := os.ReadFile(mapFile)
	for line := range strings.Lines(string(ranges)) {
		var first, outside, size int
		if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil && first <= id && id < first+size {
			return true
		}
	}
	return err != nil // a kernel without user namespaces has every id
}

// apply makes a command that has not started run as the user.
func (u *user) apply(cmd *exec.Cmd) {
	cmd.Env = append(cmd.Env, "HOME="+u.home)
	if u.name != "" {
		cmd.Env = append(cmd.Env, "USER="+u.name, "LOGNAME="+u.name)
	}
	switch attr := cmd.SysProcAttr; {
	case u.uid == os.Geteuid() && u.gid == os.Getegid():
	case u.mapped:
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: u.uid, HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: u.gid, HostID: os.Getegid(), Size: 1}}
	default:
		setgroups, _ := os.ReadFile("/proc/self/setgroups")
		attr.Credential = &syscall.Credential{
			Uid: uint32(u.uid), Gid: uint32(u.gid), Groups: u.groups, NoSetGroups: strings.HasPrefix(string(setgroups), "deny"),
		}
	}
}

// giveTo makes a user the owner of all that the node may write to. It follows no
// link, so uploads that are linked stay the machine's.
func (f *folder) giveTo(u *user) error {
	if u.uid != 0 && !anyoneCanEnter(f.top) {
		return fmt.Errorf("other users cannot get to %s, and the host allows no mount namespace in which to open a way", f.top)
	}
	for _, dir := range append([]string{f.work, f.data}, f.private...) {
		err := filepath.Walk(dir, func(path string, _ fs.FileInfo, err error) error {
			return errors.Join(err, os.Lchown(path, u.uid, u.gid))
		})
		// Databases refuse a data folder that anyone can write to. One like /tmp stays so.
		if info, statErr := os.Stat(dir); err == nil && statErr == nil && info.Mode()&(fs.ModeSticky|0o002) == 0o002 {
			err = os.Chmod(dir, 0o700)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

//go:build linux && amd64

package exact

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/wire"
)

// What programs find around them. It must be the same in every run, down to the length of a path.

const (
	// ownDir holds all that a run makes. Executable is faultline itself there, and TestFile is Job.Test.
	ownDir     = "/tmp/faultline-exact"
	Executable = ownDir + "/faultline"
	TestFile   = ownDir + "/test.yaml"
	// fenceDir is as backend.Host.Fence.
	fenceDir = ownDir + "/run"
	hostsDir = fenceDir + "/hosts"
)

// passingVariables differ between two shells, or two jobs of a CI service, and say nothing about a test.
var passingVariables = []string{
	"_", "PWD", "OLDPWD", "SHLVL", "PS1", "LINES", "COLUMNS", "COLORTERM", "LS_COLORS", "TERM", "TERM_*", "TMUX*", "STY", "WINDOW*", "DISPLAY",
	"WAYLAND_*", "XAUTHORITY", "XDG_SESSION_*", "DBUS_*", "SSH_*", "GPG_*", "SUDO_*", "GNOME_*", "KONSOLE_*", "KITTY_*", "VSCODE_*", "WT_*", "WSL_INTEROP",
	"INVOCATION_ID", "JOURNAL_STREAM", "SYSTEMD_EXEC_PID", "HOSTNAME", "GITHUB_*", "RUNNER_*", "ACTIONS_*", "CI_*", "SLURM_*", "JOB_COMPLETION_INDEX",
	"TMPDIR", "PYTHONDONTWRITEBYTECODE", wire.EnvDiskFaults,
}

func steadyEnvironment(environment []string) []string {
	environment = slices.DeleteFunc(slices.Clone(environment), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.ContainsFunc(passingVariables, func(pattern string) bool {
			matches, _ := path.Match(pattern, name) // the patterns are well formed
			return matches
		})
	})
	// A cache that the first run wrote would send the second another way.
	return slices.Sorted(slices.Values(append(environment, "PYTHONDONTWRITEBYTECODE=1", wire.EnvDiskFaults+"=1")))
}

// claimCPU returns the processor that the fewest other runs on this computer use. The claim,
// a socket's name, lasts until it is closed or the process ends.
func claimCPU() (int, io.Closer) {
	var allowed unix.CPUSet
	_ = unix.SchedGetaffinity(0, &allowed) // with none, it is the first processor
	const mostRuns, mostCPUs = 64, 1024
	for rank := range mostRuns {
		for cpu := range mostCPUs {
			if !allowed.IsSet(cpu) {
				continue
			}
			if claim, err := net.ListenPacket("unixgram", fmt.Sprint("@faultline-exact-", cpu, "-", rank)); err == nil {
				return cpu, claim
			}
		}
	}
	return 0, io.NopCloser(nil)
}

// furnish prepares the supervisor's namespaces for a job.
func furnish(job Job) error {
	executable, err := os.Executable()
	if err != nil {
		return err
	}
	self, err := os.Open(executable)
	if err != nil {
		return err
	}
	defer self.Close()
	// Mounts must not spread back to the real computer, as they would for root.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("the exact backend cannot make mounts of its own here; see `faultline doctor` (%w)", err)
	}
	here, _ := os.Getwd() // it may have been removed
	mentions := strings.Join(append(os.Environ(), string(job.Test), here), "\n")
	if _, err := os.Stat("/dev/shm"); err == nil {
		if err := renew("/dev/shm", mentions); err != nil {
			return err
		}
	}
	steps := []func() error{
		func() error { return renew("/tmp", mentions) },
		func() error { return os.Mkdir(ownDir, 0o755) },
		func() error { return mountMemory(ownDir, "mode=755") },
		func() error { return bind(descriptorPath(self), Executable, false) },
		func() error { return os.WriteFile(TestFile, job.Test, 0o600) },
		func() error { return os.MkdirAll(hostsDir, 0o755) },
		func() error { return nameHosts(job.Founders) },
		func() error { return unix.Sethostname([]byte("faultline")) },
		func() error { return netlink.LinkSetUp(loopback()) },
	}
	unix.Umask(0o022)
	for _, step := range steps {
		if err := step(); err != nil {
			return fmt.Errorf("the exact backend cannot prepare its namespaces: %w", err)
		}
	}
	return nil
}

func loopback() netlink.Link { return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}} }

func descriptorPath(file *os.File) string { return fmt.Sprint("/proc/self/fd/", file.Fd()) }

func mountMemory(dir, options string) error {
	if err := unix.Mount("faultline", dir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, options); err != nil {
		return &os.PathError{Op: "mount on", Path: dir, Err: err}
	}
	return nil
}

func bind(from, to string, isFolder bool) error {
	var err error
	if isFolder {
		err = os.Mkdir(to, 0o755)
	} else if _, missing := os.Stat(to); missing != nil {
		err = os.WriteFile(to, nil, 0o644)
	}
	if err = cmp.Or(err, unix.Mount(from, to, "", unix.MS_BIND|unix.MS_REC, "")); err != nil {
		return &os.PathError{Op: "mount on", Path: to, Err: err}
	}
	return nil
}

// renew covers a folder that all the computer's programs share with an empty one. It brings
// back the entries that the text mentions, and the files beside a file that it mentions.
func renew(dir, mentions string) error {
	old, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer old.Close()
	entries, err := old.ReadDir(-1)
	if err := errors.Join(err, mountMemory(dir, "mode=1777")); err != nil {
		return err
	}
	// A program elsewhere may be a link to one in the folder.
	for _, mentioned := range regexp.MustCompile(`/[^\s"':,\]]+`).FindAllString(mentions, -1) {
		if target, err := os.Readlink(mentioned); err == nil {
			mentions += "\n" + target
		}
	}
	isMentioned := func(entry os.DirEntry) bool {
		for rest, found := mentions, true; found; {
			if _, rest, found = strings.Cut(rest, dir+"/"+entry.Name()); found && (rest == "" || strings.ContainsAny(rest[:1], "/\"' \t\n:,;)]")) {
				return true
			}
		}
		return false
	}
	var endings []string
	for _, entry := range entries {
		if !entry.IsDir() && isMentioned(entry) && filepath.Ext(entry.Name()) != "" {
			endings = append(endings, filepath.Ext(entry.Name()))
		}
	}
	slices.SortFunc(entries, func(a, b os.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	for _, entry := range entries {
		from, to := descriptorPath(old)+"/"+entry.Name(), filepath.Join(dir, entry.Name())
		if to == ownDir || !isMentioned(entry) && (entry.IsDir() || !slices.Contains(endings, filepath.Ext(to))) {
			continue
		}
		if info, err := os.Stat(from); err == nil {
			if err := bind(from, to, info.IsDir()); err != nil {
				return err
			}
		}
	}
	return nil
}

// nameHosts lets programs and clients find the founders by name. Agents keep their nodes' own lists.
func nameHosts(founders []string) error {
	const list, own = "/etc/hosts", ownDir + "/hosts.txt"
	if _, err := os.Stat(list); err != nil {
		return nil
	}
	content := "127.0.0.1 localhost faultline\n::1 localhost\n"
	for i, name := range founders {
		if spec.IsHostName(name) {
			content += fmt.Sprintln(machine.Address(i), name)
		}
	}
	_ = mountMemory("/var/run/nscd", "mode=755") // its daemon would answer from the real list; it fails where there is none
	return cmp.Or(os.WriteFile(own, []byte(content), 0o644), bind(own, list, false))
}

package roaming

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/spec/templates"
)

// linkDescriptor is where the gateway finds its link to the controller.
const linkDescriptor = 3

// Available returns why a program cannot roam here, if that is known before trying.
func Available() error { return nil }

var direct bool

// ReachNodesDirectly says, before any program starts, that this process can connect to every
// node and knows their names, as inside the exact backend's machine. Programs then need no gateway.
func ReachNodesDirectly() { direct = true }

// Start changes a command so that it runs under a gateway, and has start start it.
func Start(cmd *exec.Cmd, nodes []templates.Member, dial Dialer, start func(*exec.Cmd) error) error {
	if direct {
		return start(cmd)
	}
	executable, err := os.Executable()
	if err = cmp.Or(cmd.Err, err); err != nil {
		return err
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	ours, theirs := os.NewFile(uintptr(ends[0]), "link"), os.NewFile(uintptr(ends[1]), "link")
	defer ours.Close()
	defer theirs.Close()
	link, err := net.FileConn(ours)
	if err != nil {
		return err
	}
	var hosts strings.Builder
	for _, node := range nodes {
		fmt.Fprintln(&hosts, node.Address, node.Name)
	}
	cmd.Path, cmd.Args = executable, slices.Concat([]string{executable, GatewayCommand, hosts.String(), cmd.Path}, cmd.Args[1:])
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirs}, ownNamespaces()
	if err := start(cmd); err != nil {
		link.Close()
		return fmt.Errorf("%w; to roam it needs user namespaces, which `faultline doctor` checks", err)
	}
	go serveDials(link, dial)
	return nil
}

// ownNamespaces adds a user namespace, with the user's own ids, unless the process has the rights already.
func ownNamespaces() *syscall.SysProcAttr {
	attr := &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL, Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS}
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN
	var held [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0]) == nil && held[0].Effective&needed == needed {
		return attr
	}
	attr.Cloneflags |= unix.CLONE_NEWUSER
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_BIND_SERVICE}
	return attr
}

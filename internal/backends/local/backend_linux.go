package local

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/stdio"
)

const (
	hubPatience = time.Minute
	// The hub answers each request, and its own start, with this or with an error.
	hubDone = "done"
	// hostsDir holds the nodes' folders, inside the run's, which is closed to other users.
	hostsDir = "hosts"
)

type hosts struct {
	dir    string
	paths  map[string]string
	hub    *exec.Cmd
	stderr stdio.Tail

	mu     sync.Mutex
	socket *net.UnixConn
	// Hosts have numbers from 1: first the founders, in order, and then up to last the newcomers.
	founders []string
	last     uint16
}

// Open starts a hub. It is a backend.Opener.
func Open(_ context.Context, config backend.Config) (backend.Backend, error) {
	dir, err := os.MkdirTemp("", "faultline-"+config.RunID+"-")
	if err != nil {
		return nil, err
	}
	h := &hosts{paths: map[string]string{}, founders: config.Founders, last: uint16(len(config.Founders))}
	for _, upload := range config.Uploads {
		h.paths[upload.Path] = upload.Path
	}
	if h.dir, err = filepath.Abs(dir); err == nil {
		// The mode is set apart so that the umask has no say.
		err = cmp.Or(os.Mkdir(filepath.Join(dir, hostsDir), 0o700), os.Chmod(filepath.Join(dir, hostsDir), 0o755))
	}
	if err == nil {
		err = h.startHub(config.Executable, true)
	}
	if errors.Is(err, errRefused) && os.Geteuid() == 0 {
		// Root can do without a user namespace.
		err = h.startHub(config.Executable, false)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return h, nil
}

func socketPair(kind int) (ours *net.UnixConn, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	file, theirs := os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket")
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		theirs.Close()
		return nil, nil, err
	}
	return conn.(*net.UnixConn), theirs, nil
}

func (h *hosts) startHub(executable string, userNamespace bool) error {
	socket, theirs, err := socketPair(unix.SOCK_SEQPACKET)
	if err != nil {
		return err
	}
	h.socket, h.hub = socket, exec.Command(executable, HubCommand, h.dir)
	h.hub.Stdin, h.hub.Stderr = theirs, &h.stderr
	// In a session of its own, the hub does not get the terminal's Ctrl-C.
	h.hub.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWNS}
	if userNamespace {
		EnterUserNamespace(h.hub.SysProcAttr)
	}
	err = h.hub.Start()
	theirs.Close()
	if err != nil {
		socket.Close()
		return explainStart(executable, err)
	}
	if err := h.await(); err != nil {
		socket.Close()
		_ = h.hub.Wait() // its answer has said why
		return explainBridge(err)
	}
	return nil
}

// EnterUserNamespace keeps the user's own ids, since many servers refuse to run as root.
func EnterUserNamespace(attr *syscall.SysProcAttr) {
	attr.Cloneflags |= unix.CLONE_NEWUSER
	if os.Geteuid() == 0 {
		attr.UidMappings, attr.GidMappings = everyID("/proc/self/uid_map"), everyID("/proc/self/gid_map")
		setgroups, _ := os.ReadFile("/proc/self/setgroups")
		attr.GidMappingsEnableSetgroups = strings.HasPrefix(string(setgroups), "allow")
		return
	}
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE}
}

// everyID maps all ids to themselves, so that root can still read other users' files.
func everyID(path string) []syscall.SysProcIDMap {
	var ranges []syscall.SysProcIDMap
	content, _ := os.ReadFile(path)
	for line := range strings.Lines(string(content)) {
		var first, outside, size int
		if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil {
			ranges = append(ranges, syscall.SysProcIDMap{ContainerID: first, HostID: first, Size: size})
		}
	}
	return ranges
}

func (h *hosts) await() error {
	_ = h.socket.SetReadDeadline(time.Now().Add(hubPatience))
	answer := make([]byte, 4096)
	switch n, err := h.socket.Read(answer); {
	case err != nil:
		return fmt.Errorf("the process that holds the local network is gone (%w)\n%s", err, &h.stderr)
	case string(answer[:n]) != hubDone:
		return errors.New(string(answer[:n]))
	}
	return nil
}

// ask sends a host's number: with a stream to make the host, and without to remove it.
func (h *hosts) ask(number uint16, stream *os.File) error {
	var rights []byte
	if stream != nil {
		rights = unix.UnixRights(int(stream.Fd()))
	}
	if _, _, err := h.socket.WriteMsgUnix(binary.BigEndian.AppendUint16(nil, number), rights, nil); err != nil {
		return err
	}
	return h.await()
}

func (h *hosts) Add(_ context.Context, node string) (backend.Host, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.last == maxHosts {
		return backend.Host{}, fmt.Errorf("a local run can make %d hosts at most", maxHosts)
	}
	ours, theirs, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		return backend.Host{}, err
	}
	defer theirs.Close()
	number := uint16(slices.Index(h.founders, node) + 1)
	if number == 0 {
		h.last++
		number = h.last
	}
	if err := h.ask(number, theirs); err != nil {
		ours.Close()
		return backend.Host{}, err
	}
	return backend.Host{
		Stream: ours, Address: address(number), Paths: h.paths, Stderr: h.stderr.String,
		Kind: backend.Namespaces, Fence: h.dir, Dir: filepath.Join(h.dir, hostsDir, strconv.Itoa(int(number))),
		Release: func() error {
			h.mu.Lock()
			defer h.mu.Unlock()
			return h.ask(number, nil)
		},
	}, nil
}

func (h *hosts) Close() error {
	h.socket.Close()
	stuck := time.AfterFunc(hubPatience, func() { _ = h.hub.Process.Kill() })
	defer stuck.Stop()
	if err := h.hub.Wait(); err != nil {
		return errors.Join(fmt.Errorf("the process that holds the local network failed: %w\n%s", err, &h.stderr), os.RemoveAll(h.dir))
	}
	return nil
}

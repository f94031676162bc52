package disk

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/text"
)

// helperPatience bounds the wait for any answer. A rollback of gigabytes takes the longest.
const helperPatience = 2 * time.Minute

// Mount is a data folder on which faults can act. It is safe for concurrent use.
type Mount struct {
	dir            string
	helper         *exec.Cmd
	stderr         *os.File
	control, syncs *channel
}

// A channel is a socket to the helper, which carries one request at a time.
type channel struct {
	mu       sync.Mutex
	socket   *os.File
	requests *gob.Encoder
	replies  *gob.Decoder
}

func newChannel() (ours *channel, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	_ = unix.SetNonblock(fds[0], true) // so that deadlines work
	socket := os.NewFile(uintptr(fds[0]), "socket")
	return &channel{socket: socket, requests: gob.NewEncoder(socket), replies: gob.NewDecoder(socket)}, os.NewFile(uintptr(fds[1]), "socket"), nil
}

// Open mounts over the empty folder dir. The files are really kept in the new
// folder store, which the caller removes after Close. Strict asks for POSIX's rules
// in place of ext4's. The caller must be in a mount namespace of its own, so that
// the mount cannot outlast it.
func Open(dir, store string, strict bool) (*Mount, error) {
	return open(dir, store, strict, &syscall.SysProcAttr{})
}

func open(dir, store string, strict bool, attr *syscall.SysProcAttr) (*Mount, error) {
	m := &Mount{dir: dir}
	err := m.startHelper([]string{helperName, dir, store, strconv.FormatBool(strict)}, attr)
	if err == nil {
		if _, err = m.await(m.control); err != nil {
			m.stopHelper()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot mount the data folder, which disk faults need: %w", err)
	}
	return m, nil
}

func (m *Mount) startHelper(args []string, attr *syscall.SysProcAttr) error {
	control, theirControl, err := newChannel()
	if err != nil {
		return err
	}
	defer theirControl.Close()
	syncs, theirSyncs, err := newChannel()
	if err != nil {
		return errors.Join(err, control.socket.Close())
	}
	defer theirSyncs.Close()
	m.control, m.syncs = control, syncs
	// A file in memory, unlike a pipe, needs no reader and never fills.
	fd, err := unix.MemfdCreate("stderr", unix.MFD_CLOEXEC)
	if err == nil {
		m.stderr, attr.Setsid = os.NewFile(uintptr(fd), "stderr"), true
		m.helper = &exec.Cmd{Path: "/proc/self/exe", Args: args, Dir: "/", Stderr: m.stderr, ExtraFiles: []*os.File{theirControl, theirSyncs}, SysProcAttr: attr}
		err = m.helper.Start()
	}
	if err != nil {
		m.closeFiles()
	}
	return err
}

// Helper returns the id of the serving process, a child of the caller that must be neither paused nor killed with the node.
func (m *Mount) Helper() int { return m.helper.Process.Pid }

// Do carries out a request. After an error, the node's data cannot be trusted.
func (m *Mount) Do(request Request) (Report, error) { return m.ask(m.control, request) }

func (m *Mount) ask(c *channel, request Request) (Report, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.requests.Encode(request) // the missing reply tells of a failure
	return m.await(c)
}

func (m *Mount) await(c *channel) (Report, error) {
	if c == m.control {
		_ = c.socket.SetReadDeadline(time.Now().Add(helperPatience))
	}
	var r reply
	if err := c.replies.Decode(&r); err != nil {
		said, _ := io.ReadAll(io.NewSectionReader(m.stderr, 0, 2000))
		return Report{}, fmt.Errorf("the process that serves the data folder is gone (%w) %s", err, text.Printable(string(said)))
	}
	if r.Problem != "" {
		return r.Report, errors.New(r.Problem)
	}
	return r.Report, nil
}

// Close unmounts the folder and ends the helper. Processes that still use the mount get errors.
func (m *Mount) Close() error {
	err := unix.Unmount(m.dir, unix.MNT_DETACH)
	if m.stopHelper(); err != nil {
		return fmt.Errorf("cannot unmount the data folder: %w", err)
	}
	return nil
}

func (m *Mount) stopHelper() {
	_ = m.helper.Process.Kill()
	_ = m.helper.Wait() // the caller may have reaped it
	m.closeFiles()
}

func (m *Mount) closeFiles() {
	m.control.socket.Close()
	m.syncs.socket.Close()
	m.stderr.Close()
}

// Probe reports why this user cannot mount a data folder here, and how to mend
// that, or returns nil. It tries in namespaces of its own.
func Probe() error {
	top, err := os.MkdirTemp("", "faultline-probe-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(top)
	dir := filepath.Join(top, "data")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	attr := &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	if os.Geteuid() == 0 {
		attr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS} // this also makes every mount private
	}
	m, err := open(dir, filepath.Join(top, "store"), false, attr)
	if err == nil {
		m.stopHelper()
	}
	return err
}

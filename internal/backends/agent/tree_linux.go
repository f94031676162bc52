package agent

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/clock"
)

// signalPatience bounds the wait for processes to die or stop. One that is inside
// a slow write to disk does neither until that ends.
const signalPatience = 30 * time.Second

// A tree is all the agent's descendants, less the clock's tracer. The agent is a
// subreaper, so a process that forks and leaves its session stays among them.
type tree struct {
	tracer int
	// starts run on one thread that never ends: a child's death signal follows the
	// thread that made it.
	starts chan func()

	mu      sync.Mutex
	waiting map[int]chan<- syscall.WaitStatus
}

func newTree(skew *clock.Skew) (*tree, error) {
	t := &tree{starts: make(chan func()), waiting: map[int]chan<- syscall.WaitStatus{}}
	if skew != nil {
		t.tracer = skew.Tracer()
	}
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) && !t.ownsNamespace() {
		return nil, errors.New("the agent needs a /proc that shows its own processes")
	}
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("cannot adopt orphaned processes: %w", err)
	}
	deaths := make(chan os.Signal, 1)
	signal.Notify(deaths, syscall.SIGCHLD)
	go func() {
		for range deaths {
			t.reap()
		}
	}()
	go func() {
		runtime.LockOSThread()
		for start := range t.starts {
			start()
		}
	}()
	return t, nil
}

// ownsNamespace reports whether every other process in sight belongs to the tree.
// One signal then reaches them all, and no fork can race with it.
func (t *tree) ownsNamespace() bool { return os.Getpid() == 1 && t.tracer == 0 }

// start starts a command whose standard streams are files, in a session of its own.
func (t *tree) start(cmd *exec.Cmd) (pid int, exit <-chan syscall.WaitStatus, err error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	t.mu.Lock()
	defer t.mu.Unlock()
	started := make(chan error)
	t.starts <- func() { started <- cmd.Start() }
	if err := <-started; err != nil {
		return 0, nil, err
	}
	status := make(chan syscall.WaitStatus, 1)
	pid = cmd.Process.Pid
	t.waiting[pid] = status
	return pid, status, cmd.Process.Release()
}

// reap collects the dead, and reports whether any child is left.
func (t *tree) reap() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG|syscall.WALL, nil); {
		case errors.Is(err, syscall.EINTR):
		case pid <= 0:
			return err == nil
		case t.waiting[pid] != nil:
			t.waiting[pid] <- status
			delete(t.waiting, pid)
		}
	}
}

func (t *tree) empty() bool { return !t.reap() || t.tracer != 0 && len(t.members()) == 0 }

// killGroup kills a command and its children, unless its id may be another's by now.
func (t *tree) killGroup(pid int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting[pid] != nil {
		_ = syscall.Kill(-pid, syscall.SIGKILL)
	}
}

// signal signals every member, and reports whether they had all stopped before.
func (t *tree) signal(sig syscall.Signal) (still bool, err error) {
	if t.ownsNamespace() {
		_ = syscall.Kill(-1, sig) // it fails only if there is no process
		return true, nil
	}
	still = true
	for pid, state := range t.members() {
		// A parent that waits for a stopped child's exec shows as D.
		still = still && strings.ContainsRune("TtZXD", rune(state))
		if killErr := syscall.Kill(pid, sig); killErr != nil && !errors.Is(killErr, syscall.ESRCH) {
			err = fmt.Errorf("cannot signal process %d: %w", pid, killErr)
		}
	}
	return still, err
}

// kill returns once no member is left.
func (t *tree) kill() error {
	return t.insist(syscall.SIGKILL, "die", func(bool) bool { return t.empty() })
}

// pause returns once every member has stopped, those that were forked meanwhile too.
func (t *tree) pause() error {
	quiet := 0
	return t.insist(syscall.SIGSTOP, "stop", func(still bool) bool {
		if quiet++; !still {
			quiet = 0
		}
		return quiet == 2
	})
}

func (t *tree) resume() error {
	_, err := t.signal(syscall.SIGCONT)
	return err
}

func (t *tree) insist(sig syscall.Signal, verb string, done func(still bool) bool) error {
	deadline := time.Now().Add(signalPatience)
	for pause := 200 * time.Microsecond; time.Now().Before(deadline); pause = min(2*pause, 20*time.Millisecond) {
		if still, err := t.signal(sig); err != nil || done(still) {
			return err
		}
		time.Sleep(pause)
	}
	return fmt.Errorf("the node's processes did not %s within %v", verb, signalPatience)
}

// members returns each one's state, by its id. It reads every process's parent,
// as not all kernels list a process's children.
func (t *tree) members() map[int]byte {
	entries, _ := os.ReadDir("/proc")
	children, states := map[int][]int{}, map[int]byte{}
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == t.tracer {
			continue
		}
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		if fields := bytes.SplitN(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" "), 4); len(fields) == 4 {
			parent, _ := strconv.Atoi(string(fields[2]))
			children[parent], states[pid] = append(children[parent], pid), fields[1][0]
		}
	}
	members := map[int]byte{}
	for queue := children[os.Getpid()]; len(queue) > 0; queue = queue[1:] {
		members[queue[0]] = states[queue[0]]
		queue = append(queue, children[queue[0]]...)
		delete(children, queue[0])
	}
	return members
}

func describeExit(status syscall.WaitStatus) string {
	if status.Signaled() {
		return "was ended by the signal " + unix.SignalName(status.Signal())
	}
	return "exited with status " + strconv.Itoa(status.ExitStatus())
}

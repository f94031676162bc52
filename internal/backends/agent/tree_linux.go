package agent

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// signalPatience bounds the wait for processes to die or stop. One that is inside
// a slow write to disk does neither until that ends.
const signalPatience = 30 * time.Second

// A tree is all the agent's descendants, less its own helpers. The agent is a
// subreaper, so a process that forks and leaves its session stays among them.
type tree struct {
	// spared are the helpers, such as the clock's tracer, which must outlive crashes and run through pauses.
	spared []int
	// starts takes work for one thread that never ends. Every child is started there,
	// because Linux sends a child its Pdeathsig when the thread that made it ends, and
	// because a child inherits that thread's capabilities and filters.
	starts chan func()

	mu      sync.Mutex
	waiting map[int]chan<- syscall.WaitStatus
}

func newTree(spared []int) (*tree, error) {
	t := &tree{spared: spared, starts: make(chan func()), waiting: map[int]chan<- syscall.WaitStatus{}}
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
func (t *tree) ownsNamespace() bool { return os.Getpid() == 1 && len(t.spared) == 0 }

// start starts a command whose standard streams are files, in a session of its own.
func (t *tree) start(cmd *exec.Cmd) (pid int, exit <-chan syscall.WaitStatus, err error) {
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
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

// withhold keeps capabilities from every process that starts from now on. The
// bounding set belongs to a thread, so the agent's other threads keep theirs.
func (t *tree) withhold(capabilities []int) error {
	result := make(chan error)
	for _, capability := range capabilities {
		t.starts <- func() { result <- unix.Prctl(unix.PR_CAPBSET_DROP, uintptr(capability), 0, 0, 0) }
		if err := <-result; err != nil {
			return fmt.Errorf("cannot keep capability %d from the node: %w", capability, err)
		}
	}
	return nil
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

func (t *tree) empty() bool { return !t.reap() || len(t.spared) > 0 && len(t.members()) == 0 }

// killGroup kills a command and its children, unless its id may be another's by now.
func (t *tree) killGroup(pid int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting[pid] != nil {
		_ = syscall.Kill(-pid, syscall.SIGKILL)
	}
}

// signal signals every member, and reports whether they had all stopped before.
func (t *tree) signal(sig syscall.Signal) (allStopped bool, err error) {
	if t.ownsNamespace() {
		_ = syscall.Kill(-1, sig) // it fails only if there is no process
		return true, nil
	}
	allStopped = true
	for pid, state := range t.members() {
		// A parent that waits for a stopped child's exec shows as D.
		allStopped = allStopped && strings.ContainsRune("TtZXD", rune(state))
		if killErr := syscall.Kill(pid, sig); killErr != nil && !errors.Is(killErr, syscall.ESRCH) {
			err = fmt.Errorf("cannot signal process %d: %w", pid, killErr)
		}
	}
	return allStopped, err
}

// kill returns once no member is left.
func (t *tree) kill() error {
	return t.signalUntil(syscall.SIGKILL, "die", func(bool) bool { return t.empty() })
}

// pause returns once every member has stopped, those that were forked meanwhile too.
func (t *tree) pause() error {
	// Two rounds in a row must find them stopped, since one round can miss a new child.
	quiet := 0
	return t.signalUntil(syscall.SIGSTOP, "stop", func(allStopped bool) bool {
		if quiet++; !allStopped {
			quiet = 0
		}
		return quiet == 2
	})
}

func (t *tree) resume() error {
	_, err := t.signal(syscall.SIGCONT)
	return err
}

// signalUntil repeats a signal until done reports true, since a process may fork just as it is signalled.
func (t *tree) signalUntil(sig syscall.Signal, verb string, done func(allStopped bool) bool) error {
	deadline := time.Now().Add(signalPatience)
	for pause := 200 * time.Microsecond; time.Now().Before(deadline); pause = min(2*pause, 20*time.Millisecond) {
		if allStopped, err := t.signal(sig); err != nil || done(allStopped) {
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
		if err != nil || slices.Contains(t.spared, pid) {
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

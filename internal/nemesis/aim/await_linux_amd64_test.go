package aim_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/testenv"
)

// patience bounds a wait for what must happen. Only a failing test waits that long.
const patience = 30 * time.Second

func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != "saver" {
		os.Exit(m.Run())
	}
	save(os.Args[2])
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// save is the node. It saves round after round, and prints each step once it is done, so that
// its last line and its files tell where it was held. A second thread appends to "ticks" outside the data.
func save(style string) {
	_ = unix.Prctl(unix.PR_SET_PTRACER, unix.PR_SET_PTRACER_ANY, 0, 0, 0) // for Yama, as the test has no privilege
	ticks, err := os.Create("../data-ticks")
	must(err)
	go func() {
		for range time.Tick(time.Millisecond) {
			_, _ = ticks.WriteString(".")
			must(ticks.Sync())
		}
	}()
	fmt.Println("started")
	if style == "idle" {
		poll, err := unix.EpollCreate1(0)
		must(err)
		_, err = unix.EpollWait(poll, make([]unix.EpollEvent, 1), -1)
		panic(err)
	}
	for round := 0; ; round++ {
		flags := os.O_RDWR | os.O_CREATE | os.O_TRUNC
		if style == "dsync" {
			flags |= unix.O_DSYNC
		}
		file, err := os.OpenFile("new", flags, 0o600)
		must(err)
		fmt.Println("opened", round)
		_, err = fmt.Fprint(file, round)
		must(err)
		fmt.Println("wrote", round)
		switch style {
		case "fsync":
			must(file.Sync())
		case "msync":
			memory, err := unix.Mmap(int(file.Fd()), 0, 1, unix.PROT_READ, unix.MAP_SHARED)
			must(err)
			must(unix.Msync(memory, unix.MS_SYNC))
			must(unix.Munmap(memory))
		}
		must(file.Close())
		fmt.Println("synced", round)
		must(os.Rename("new", "state"))
		fmt.Println("renamed", round)
		time.Sleep(time.Millisecond)
	}
}

type node struct {
	t    *testing.T
	cmd  *exec.Cmd
	skew *clock.Skew
	top  string
}

func start(t *testing.T, skew *clock.Skew, style string) *node {
	n := &node{t: t, skew: skew, top: t.TempDir()}
	must(os.Mkdir(filepath.Join(n.top, "data"), 0o700))
	must(os.Symlink("data", filepath.Join(n.top, "link")))
	self, err := os.Executable()
	must(err)
	n.cmd = exec.Command(self, "saver", style)
	n.cmd.Dir = filepath.Join(n.top, "data")
	output, err := os.Create(filepath.Join(n.top, "output"))
	must(err)
	defer output.Close()
	n.cmd.Stdout, n.cmd.Stderr = output, output
	if skew != nil {
		must(skew.Wrap(n.cmd))
	}
	must(n.cmd.Start())
	t.Cleanup(n.kill)
	for deadline := time.Now().Add(patience); n.read("output") == ""; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the node did not start")
		}
	}
	return n
}

func (n *node) kill() {
	_ = n.cmd.Process.Kill()
	_ = n.cmd.Wait()
}

func (n *node) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(n.top, name))
	return string(content)
}

func (n *node) aim(a nemesis.Aim) aim.Result {
	request := aim.Request{Aim: a, Own: []string{filepath.Join(n.top, "link")}, Processes: []int{n.cmd.Process.Pid}}
	if n.skew != nil {
		return n.skew.Aim(request)
	}
	tracer, err := aim.Command(request)
	must(err)
	output, err := tracer.StdoutPipe()
	must(err)
	must(tracer.Start())
	n.t.Cleanup(func() {
		n.kill()
		_, _ = io.Copy(io.Discard, output)
		must(tracer.Wait())
	})
	line, _ := bufio.NewReader(output).ReadString('\n')
	return aim.Decode(line)
}

// withEachTracer runs a test without the clock fault and with it. One clock serves all the test's nodes in turn.
func withEachTracer(t *testing.T, test func(*testing.T, *clock.Skew)) {
	t.Parallel()
	skew, err := clock.Open(t.TempDir())
	testenv.Need(t, "ptrace", err)
	defer func() { must(skew.Close()) }()
	must(skew.Set(nemesis.Clock{Offset: time.Hour}))
	t.Run("alone", func(t *testing.T) { test(t, nil) })
	t.Run("with a skewed clock", func(t *testing.T) { test(t, skew) })
}

func TestTheKillFindsTheThreadAtItsMoment(t *testing.T) {
	withEachTracer(t, func(t *testing.T, skew *clock.Skew) {
		for draw, c := range []struct {
			moment nemesis.Moment
			style  string
			// lastStep was printed. If saved is set, file holds that round's number; else it is empty.
			lastStep, file string
			saved          bool
		}{
			{nemesis.BeforeWrite, "fsync", "opened", "new", false},
			{nemesis.AfterWrite, "fsync", "opened", "new", true},
			{nemesis.BeforeSync, "fsync", "wrote", "new", true},
			{nemesis.AfterSync, "fsync", "wrote", "new", true},
			{nemesis.BeforeSync, "msync", "wrote", "new", true},
			{nemesis.BeforeSync, "dsync", "opened", "new", false},
			{nemesis.AfterSync, "dsync", "opened", "new", true},
			{nemesis.BeforeRename, "fsync", "synced", "new", true},
			{nemesis.AfterRename, "fsync", "synced", "state", true},
		} {
			n := start(t, skew, c.style)
			result := n.aim(nemesis.Aim{Moment: c.moment, Hold: 5 * time.Millisecond, Patience: patience, Draw: uint32(draw)})
			n.kill()
			words := strings.Fields(n.read("output"))
			step, round := words[len(words)-2], words[len(words)-1]
			if _, err := strconv.Atoi(round); err != nil || !c.saved {
				round = ""
			}
			if content := n.read("data/" + c.file); result != (aim.Result{Moment: c.moment, File: "new"}) || step != c.lastStep || content != round {
				t.Errorf("%+v: got %+v after %q, with %q in the file", c, result, words[len(words)-2:], content)
			}
		}
	})
}

func TestAnAimAtACallThatNeverComesTakesAnother(t *testing.T) {
	t.Parallel()
	n := start(t, nil, "unsynced")
	result := n.aim(nemesis.Aim{Moment: nemesis.AfterSync, Patience: 4 * time.Second})
	if result.File != "new" || result.Moment != nemesis.AfterWrite && result.Moment != nemesis.AfterRename {
		t.Errorf("got %+v", result)
	}
}

func TestOtherThreadsRunThroughTheHoldAndNoLonger(t *testing.T) {
	withEachTracer(t, func(t *testing.T, skew *clock.Skew) {
		n := start(t, skew, "fsync")
		aimed := make(chan aim.Result)
		go func() {
			aimed <- n.aim(nemesis.Aim{Moment: nemesis.BeforeWrite, Hold: time.Second, Patience: patience})
		}()
		// The ticks are counted from the saver's last line on.
		var output string
		var ticksThen int
		for waiting := true; waiting; {
			select {
			case <-aimed:
				waiting = false
			case <-time.After(5 * time.Millisecond):
				if now := n.read("output"); now != output {
					output, ticksThen = now, len(n.read("data-ticks"))
				}
			}
		}
		time.Sleep(50 * time.Millisecond)
		ticks := len(n.read("data-ticks"))
		if ticks <= ticksThen+1 {
			t.Error("the other thread stood still during the hold")
		}
		if time.Sleep(100 * time.Millisecond); len(n.read("data-ticks")) > ticks+1 { // a write in progress may end
			t.Error("the other thread ran on after the hold")
		}
	})
}

// The idle node syncs a file whose name only begins like the data folder's, and panics if its epoll_wait ends.
func TestAMissLeavesTheNodeUnharmed(t *testing.T) {
	withEachTracer(t, func(t *testing.T, skew *clock.Skew) {
		n := start(t, skew, "idle")
		result := n.aim(nemesis.Aim{Moment: nemesis.BeforeSync, Patience: 200 * time.Millisecond})
		if result.Miss != "it did not sync a data file within 200ms" {
			t.Errorf("got %+v", result)
		}
		for ticks, deadline := n.read("data-ticks"), time.Now().Add(patience); n.read("data-ticks") == ticks; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("the node has stopped: %s", n.read("output"))
			}
		}
		if output := n.read("output"); output != "started\n" {
			t.Errorf("the node noticed: %s", output)
		}
	})
}

func TestAnAimAtADeadNodeMisses(t *testing.T) {
	withEachTracer(t, func(t *testing.T, skew *clock.Skew) {
		n := start(t, skew, "idle")
		_ = n.cmd.Process.Kill()
		if result := n.aim(nemesis.Aim{Moment: nemesis.BeforeWrite, Patience: patience}); result.Miss != "its processes had ended" {
			t.Errorf("got %+v", result)
		}
	})
}

func TestAResultIsToldInWords(t *testing.T) {
	for want, got := range map[string]string{
		"5ms after it was about to write wal/0.wal":                     aim.Result{Moment: nemesis.BeforeWrite, File: "wal/0.wal"}.Describe(nemesis.Aim{Moment: nemesis.BeforeWrite, Hold: 5 * time.Millisecond}),
		"just as it had renamed new":                                    aim.Result{Moment: nemesis.AfterRename, File: "new"}.Describe(nemesis.Aim{Moment: nemesis.AfterRename}),
		"just as it had synced db (no rename came in time)":             aim.Result{Moment: nemesis.AfterSync, File: "db"}.Describe(nemesis.Aim{Moment: nemesis.AfterRename}),
		"at no chosen moment, since its aim (after-sync) missed: panic": aim.Decode("panic\n").Describe(nemesis.Aim{Moment: nemesis.AfterSync}),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

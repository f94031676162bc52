package clock

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
)

// The offsets are hours, so a wait that is not translated ends at once or outlasts any patience.
const (
	askedWait = 200 * time.Millisecond
	patience  = time.Minute
)

var (
	waysToWait = []string{"condition", "semaphore", "inheriting-mutex", "sleep", "queue"}
	waysToArm  = []string{"timerfd", "timer"}
)

func compile(t *testing.T, name string) string {
	program := filepath.Join(t.TempDir(), name)
	if out, err := exec.Command(testenv.Program(t, "cc"), "-pthread", "-o", program, "testdata/"+name+".c", "-lrt").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return program
}

// startWaiter returns once the program has read the clock for its deadline.
func startWaiter(t *testing.T, skew *Skew, args ...string) teller {
	p := startTeller(t, skew, args...)
	timeout := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() })
	t.Cleanup(func() { timeout.Stop() })
	if line, err := p.out.ReadString('\n'); line != "waiting\n" {
		t.Fatalf("%q printed %q: %v", args, line, err)
	}
	return p
}

func (p teller) waitsAtLeast(t *testing.T, least time.Duration) {
	t.Helper()
	var milliseconds int64
	if _, err := fmt.Fscan(p.out, &milliseconds); err != nil || milliseconds < least.Milliseconds() {
		t.Errorf("%q waited for %d ms, want %v (%v)", p.cmd.Args[4:], milliseconds, least, err)
	}
}

func underEitherSign(t *testing.T, commands ...[]string) {
	var both sync.WaitGroup
	for _, offset := range []time.Duration{time.Hour, -time.Hour} {
		skew := open(t)
		set(t, skew, nemesis.Clock{Offset: offset})
		for _, args := range commands {
			p := startWaiter(t, skew, args...)
			both.Go(func() { p.waitsAtLeast(t, askedWait) })
		}
	}
	both.Wait()
}

func TestWaitsOfCTakeTheirAskedTime(t *testing.T) {
	t.Parallel()
	waiter, milliseconds := compile(t, "waiter"), fmt.Sprint(askedWait.Milliseconds())
	var commands [][]string
	for _, way := range append(waysToWait, waysToArm...) {
		commands = append(commands, []string{waiter, way, milliseconds})
	}
	for _, way := range []string{"semaphore", "sleep", "timerfd", "timer"} {
		commands = append(commands, []string{waiter, way, milliseconds, "monotonic"})
	}
	underEitherSign(t, commands...)
}

func TestPythonsSemaphoreTakesItsAskedTime(t *testing.T) {
	t.Parallel()
	underEitherSign(t, []string{filepath.Join(testenv.Python(t), "python3"), "-uc", `
import multiprocessing, time
semaphore, began = multiprocessing.Semaphore(0), time.monotonic()
print("waiting")
semaphore.acquire(timeout=0.201)
print(int(1000 * (time.monotonic() - began)))`})
}

func TestJavasDeadlinesTakeTheirAskedTime(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "javac") // java compiles the file with it
	underEitherSign(t, []string{testenv.Program(t, "java"), "-XX:-UsePerfData", "-XX:TieredStopAtLevel=1", "testdata/Waiter.java"})
}

func TestAWaitFollowsChangesOfTheClock(t *testing.T) {
	t.Parallel()
	waiter := compile(t, "waiter")
	startAll := func(skew *Skew, wait time.Duration) (all []teller) {
		for _, way := range waysToWait {
			all = append(all, startWaiter(t, skew, waiter, way, fmt.Sprint(wait.Milliseconds())))
		}
		return all
	}
	for name, clock := range map[string]nemesis.Clock{
		"jump":   {Offset: 2 * time.Hour},
		"drift":  {Drift: 20_000},
		"strobe": {Offset: 2 * time.Hour, Strobe: -2 * time.Hour, Period: askedWait},
	} {
		t.Run(name+" ends it early", func(t *testing.T) {
			skew := open(t)
			all := startAll(skew, time.Hour)
			// A pause makes the kernel restart the call too.
			for _, p := range all {
				_ = p.cmd.Process.Signal(syscall.SIGSTOP)
			}
			time.Sleep(20 * time.Millisecond)
			for _, p := range all {
				_ = p.cmd.Process.Signal(syscall.SIGCONT)
			}
			time.Sleep(20 * time.Millisecond)
			set(t, skew, clock)
			for _, p := range all {
				p.waitsAtLeast(t, 40*time.Millisecond)
			}
		})
	}
	t.Run("a step back makes it longer", func(t *testing.T) {
		const wait, back = 1500 * time.Millisecond, 300 * time.Millisecond
		skew := open(t)
		p := startWaiter(t, skew, waiter, "condition", fmt.Sprint(wait.Milliseconds()))
		time.Sleep(20 * time.Millisecond)
		set(t, skew, nemesis.Clock{Offset: -back})
		p.waitsAtLeast(t, wait+back)
	})
}

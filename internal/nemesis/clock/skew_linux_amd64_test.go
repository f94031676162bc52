package clock

import (
	"bufio"
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
)

var began = time.Now()

// Run with the one argument "teller", the test binary answers each line with its
// wall clock and its monotonic clock.
func TestMain(m *testing.M) {
	if len(os.Args) != 2 || os.Args[1] != "teller" {
		os.Exit(m.Run())
	}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		fmt.Println(time.Now().UnixNano(), int64(time.Since(began)))
	}
}

func open(t testing.TB) *Skew {
	skew, err := Open(t.TempDir())
	testenv.Need(t, "clock skew", err)
	t.Cleanup(func() { skew.Close() })
	return skew
}

func set(t testing.TB, skew *Skew, clock nemesis.Clock) {
	t.Helper()
	if err := skew.Set(clock); err != nil {
		t.Fatal(err)
	}
}

func wrap(t testing.TB, skew *Skew, args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := skew.Wrap(cmd); err != nil {
		t.Fatal(err)
	}
	return cmd
}

type teller struct {
	cmd *exec.Cmd
	in  io.Writer
	out *bufio.Reader
}

func startTeller(t *testing.T, skew *Skew, args ...string) teller {
	cmd := wrap(t, skew, args...)
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		in.Close()
		_ = cmd.Wait()
	})
	return teller{cmd, in, bufio.NewReader(out)}
}

// ask returns a reading, and the true times between which it was taken.
func (p teller) ask(t rapid.TB) (before, wall, after time.Time, monotonic time.Duration) {
	t.Helper()
	before = time.Now()
	fmt.Fprintln(p.in)
	var nanoseconds int64
	if _, err := fmt.Fscanln(p.out, &nanoseconds, &monotonic); err != nil {
		t.Fatalf("no reading: %v", err)
	}
	return before, time.Unix(0, nanoseconds), time.Now(), monotonic
}

func (p teller) expect(t *testing.T, offset, grain time.Duration) {
	t.Helper()
	before, wall, after, monotonic := p.ask(t)
	if wall.Before(before.Add(offset-grain)) || wall.After(after.Add(offset)) {
		t.Errorf("the clock is off by %v, want %v", wall.Sub(before), offset)
	}
	if monotonic < 0 || monotonic > time.Since(began) {
		t.Errorf("the monotonic clock moved by %v", monotonic)
	}
}

func TestJumpsReachGoProgramsAcrossExecAndRestarts(t *testing.T) {
	t.Parallel()
	skew := open(t)
	for _, args := range [][]string{
		{os.Args[0], "teller"},
		{"sh", "-c", `sh -c 'true; "$0" teller; true' "$0"; true`, os.Args[0]},
		{"env", "-i", os.Args[0], "teller"},
	} {
		set(t, skew, nemesis.Clock{Offset: time.Minute})
		p := startTeller(t, skew, args...)
		p.expect(t, time.Minute, 0)
		for _, offset := range []time.Duration{time.Hour, -24 * time.Hour, 3 * time.Millisecond, 0} {
			set(t, skew, nemesis.Clock{Offset: offset})
			p.expect(t, offset, 0)
		}
	}
}

func TestEveryTimeFunctionOfCIsSkewed(t *testing.T) {
	t.Parallel()
	program := compile(t, "teller")
	skew := open(t)
	for function, grain := range map[string]time.Duration{
		"clock_gettime": 0, "gettimeofday": time.Microsecond, "time": time.Second, "coarse": time.Second,
	} {
		p := startTeller(t, skew, program, function)
		for _, offset := range []time.Duration{time.Hour, -time.Hour} {
			set(t, skew, nemesis.Clock{Offset: offset})
			p.expect(t, offset, grain)
		}
	}
}

func TestTheStubAgreesWithTheDefinition(t *testing.T) {
	t.Parallel()
	skew := open(t)
	p := startTeller(t, skew, os.Args[0], "teller")
	rapid.Check(t, func(t *rapid.T) {
		duration := func(name string, low, high time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(int64(low), int64(high)).Draw(t, name))
		}
		clock := nemesis.Clock{
			Offset: duration("offset", -1000*time.Hour, 1000*time.Hour),
			Drift:  rapid.Float64Range(-0.9, 3).Draw(t, "drift"),
			Strobe: duration("strobe", -time.Hour, time.Hour),
			Period: duration("period", 0, 20) * time.Hour,
		}
		// Half way through an hour, no strobe can flip while the reading is taken.
		start := time.Now().Add(-duration("age", 0, 100)*time.Hour - 30*time.Minute)
		skew.page.set(clock, start)
		before, wall, after, _ := p.ask(t)
		const rounding = time.Millisecond // of the drift to 32 bits, over 100 hours
		low := before.Add(clock.OffsetAfter(before.Sub(start)) - rounding)
		high := after.Add(clock.OffsetAfter(after.Sub(start)) + rounding)
		if wall.Before(low) || wall.After(high) {
			t.Fatalf("read %v, want %v to %v", wall, low, high)
		}
	})
}

func TestPauseStopsEveryThread(t *testing.T) {
	t.Parallel()
	skew := open(t)
	p := startTeller(t, skew, os.Args[0], "teller")
	p.expect(t, 0, 0)
	for round := range 5 {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGSTOP)
		for deadline := time.Now().Add(20 * time.Second); !stopped(p.cmd.Process.Pid); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("some thread never stopped")
			}
		}
		offset := time.Duration(round+1) * time.Hour
		resumed := time.AfterFunc(100*time.Millisecond, func() {
			_ = skew.Set(nemesis.Clock{Offset: offset})
			_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGCONT)
		})
		p.expect(t, offset, 0)
		if resumed.Stop() {
			t.Fatal("a paused process answered")
		}
	}
}

func stopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, thread := range threads {
		if status, _ := os.ReadFile(thread); !bytes.Contains(status, []byte("State:\tt")) {
			return false
		}
	}
	return len(threads) > 0
}

func TestArgumentsSignalsAndExitStatusPassThrough(t *testing.T) {
	t.Parallel()
	skew := open(t)
	out, err := wrap(t, skew, "sh", "-c", `trap 'printf "%s|" "$@"; exit 7' USR1; kill -USR1 $$`, "-", "a b", "$(c)", "").Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 7 || string(out) != "a b|$(c)||" {
		t.Errorf("got %q and %v", out, err)
	}
	if out, err := wrap(t, skew, "/no/such/program").CombinedOutput(); err == nil || !strings.Contains(string(out), "cannot run /no/such/program") {
		t.Errorf("got %q and %v", out, err)
	}
}

func TestAProcessThatEscapesThePatchFailsTheFault(t *testing.T) {
	t.Parallel()
	skew := open(t)
	os.Remove(skew.page.path)
	if err := wrap(t, skew, "true").Run(); err != nil {
		t.Fatal(err)
	}
	if err := skew.Close(); err == nil || !strings.Contains(err.Error(), "cannot map") {
		t.Errorf("got %v", err)
	}
}

func TestCloseLeavesNothing(t *testing.T) {
	t.Parallel()
	skew := open(t)
	path := skew.page.path
	p := startTeller(t, skew, os.Args[0], "teller")
	p.expect(t, 0, 0)
	if err := skew.Close(); err != nil {
		t.Fatal(err)
	}
	if err := p.cmd.Wait(); err == nil {
		t.Error("the process outlived its clock")
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("the page is still there")
	}
}

func TestAFullVDSOIsRefused(t *testing.T) {
	image, err := ownVDSO()
	testenv.Need(t, "a vDSO", err)
	file, _ := elf.NewFile(bytes.NewReader(image))
	const firstSegmentSize = 64 + 32
	if file.Progs[0].Type != elf.PT_LOAD {
		t.Skip("this vDSO has another layout")
	}
	image[firstSegmentSize], image[firstSegmentSize+1] = byte(len(image)-1), byte((len(image)-1)>>8)
	if _, err := planPatch(image); err == nil || !strings.Contains(err.Error(), "no room") {
		t.Errorf("got %v", err)
	}
}

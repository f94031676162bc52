package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
)

func write(file *os.File, text string) error {
	_, err := file.WriteAt([]byte(text), 0)
	return err
}

func throughMapping(file *os.File, then func(mapping []byte) error) error {
	mapping, err := unix.Mmap(int(file.Fd()), 0, 3, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapping, "new")
	return errors.Join(then(mapping), unix.Munmap(mapping))
}

// trapped runs a call on a thread of its own, under the filter.
func (r rig) trapped(call func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // the thread ends with the goroutine
		done <- errors.Join(r.TrapSyncs(), call())
	}()
	return <-done
}

func TestEveryWayToSyncCounts(t *testing.T) {
	r := newRig(t)
	syncEverything := func() error { unix.Sync(); return nil }
	for name, c := range map[string]struct {
		flags int
		save  func(*os.File) error
		want  string
	}{
		"no sync":              {0, func(f *os.File) error { return write(f, "new") }, "old"},
		"fsync":                {0, func(f *os.File) error { return errors.Join(write(f, "new"), f.Sync()) }, "new"},
		"fdatasync":            {0, func(f *os.File) error { return errors.Join(write(f, "new"), unix.Fdatasync(int(f.Fd()))) }, "new"},
		"O_SYNC":               {unix.O_SYNC, func(f *os.File) error { return write(f, "new") }, "new"},
		"O_DSYNC":              {unix.O_DSYNC, func(f *os.File) error { return write(f, "new") }, "new"},
		"O_DIRECT":             {unix.O_DIRECT, func(f *os.File) error { return write(f, "new") }, "old"},
		"O_DIRECT and O_DSYNC": {unix.O_DIRECT | unix.O_DSYNC, func(f *os.File) error { return write(f, "new") }, "new"},
		"RWF_DSYNC": {0, func(f *os.File) error {
			_, err := unix.Pwritev2(int(f.Fd()), [][]byte{[]byte("new")}, 0, unix.RWF_DSYNC)
			return err
		}, "new"},
		"a mapping": {0, func(f *os.File) error { return throughMapping(f, func([]byte) error { return nil }) }, "old"},
		"msync": {0, func(f *os.File) error {
			return throughMapping(f, func(m []byte) error { return unix.Msync(m, unix.MS_SYNC) })
		}, "new"},
		"syncfs": {0, func(f *os.File) error {
			return errors.Join(write(f, "new"), r.trapped(func() error { return unix.Syncfs(int(f.Fd())) }))
		}, "new"},
		"sync, of a mapping": {0, func(f *os.File) error {
			return throughMapping(f, func([]byte) error { return r.trapped(syncEverything) })
		}, "new"},
		"sync, in a child": {0, func(f *os.File) error { return errors.Join(write(f, "new"), r.trapped(exec.Command("sync").Run)) }, "new"},
	} {
		must(t, os.WriteFile(r.at("f"), []byte("old"), 0o600))
		r.do(Request{Action: Commit})
		file := r.open("f", c.flags)
		must(t, errors.Join(c.save(file), file.Close()))
		if got := readTree(t, r.dir)["f"]; got != "new" {
			t.Errorf("%s: before the loss, read %q", name, got)
		}
		lost := r.losePower()
		if got := readTree(t, r.dir)["f"]; got != c.want || (len(lost) == 0) != (c.want == "new") {
			t.Errorf("%s: read %q, want %q; reported %v", name, got, c.want, lost)
		}
	}
}

func TestTheKernelForgetsWhatWasLostAlsoThroughABindMount(t *testing.T) {
	r := newRig(t)
	bound := t.TempDir()
	must(t, errors.Join(os.MkdirAll(r.at("d/kept"), 0o700), os.WriteFile(r.at("d/log"), []byte("1"), 0o640), unix.Mount(r.at("d"), bound, "", unix.MS_BIND, "")))
	defer func() { must(t, unix.Unmount(bound, 0)) }()
	r.do(Request{Action: Commit})
	before := readTree(t, bound)
	appendToLog := func(text string) {
		log := r.open("d/log", os.O_APPEND)
		_, err := log.WriteString(text)
		must(t, errors.Join(err, log.Close()))
	}
	appendToLog("lost")
	must(t, errors.Join(os.Rename(bound+"/kept", bound+"/moved"), os.Mkdir(bound+"/kept", 0o700), os.WriteFile(bound+"/kept/new", nil, 0o600),
		os.Chmod(bound+"/log", 0o600), unix.Setxattr(bound+"/log", "user.a", []byte("b"), 0)))
	readTree(t, bound)
	r.losePower()
	appendToLog("2")
	before["log"] = "12"
	if diff := cmp.Diff(before, readTree(t, bound)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	info, err := os.Stat(bound + "/log")
	must(t, err)
	_, movedErr := os.Stat(bound + "/moved")
	if _, attrErr := unix.Getxattr(bound+"/log", "user.a", nil); info.Mode() != 0o640 || !os.IsNotExist(movedErr) || !errors.Is(attrErr, unix.ENODATA) {
		t.Errorf("mode %v, the lost name: %v, the lost attribute: %v", info.Mode(), movedErr, attrErr)
	}
}

func TestSpecialAndNamelessFilesWork(t *testing.T) {
	r := newRig(t)
	t.Chdir(r.dir) // a socket's path must be short
	listener, err := net.Listen("unix", "socket")
	must(t, err)
	defer listener.Close()
	conn, err := net.Dial("unix", "socket")
	must(t, err)
	defer conn.Close()
	unlinked := r.open("unlinked", 0)
	must(t, errors.Join(os.Remove("unlinked"), write(unlinked, "still here"), unlinked.Sync()))
	if data, err := io.ReadAll(unlinked); string(data) != "still here" {
		t.Errorf("an unlinked file reads %q, %v", data, err)
	}
	want := map[string]string{"socket": "S---------", "fifo": "p---------", "link": "L---------", "holed": "\x00\x00cd"}
	if nameless, err := os.OpenFile(".", unix.O_TMPFILE|os.O_RDWR, 0o600); !errors.Is(err, unix.EOPNOTSUPP) { // before Linux 6.1
		must(t, errors.Join(err, write(nameless, "named"), nameless.Sync(),
			unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", nameless.Fd()), unix.AT_FDCWD, "named", unix.AT_SYMLINK_FOLLOW), nameless.Close()))
		want["named"] = "named"
	}
	holed := r.open("holed", 0)
	must(t, errors.Join(unix.Mkfifo("fifo", 0o600), os.Symlink("nowhere", "link"), write(holed, "abcd"),
		unix.Fallocate(int(holed.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 2), holed.Sync(), os.Remove("link"), os.Remove("fifo")))
	r.losePower()
	if diff := cmp.Diff(want, readTree(t, r.dir)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestFailuresAreRealAndCounted(t *testing.T) {
	r := newRig(t)
	file := r.open("f", 0)
	must(t, errors.Join(write(file, "old"), file.Sync()))
	grow := func() error { _, err := file.WriteAt([]byte("x"), 1<<20); return err }
	for _, c := range []struct {
		faults nemesis.Disk
		call   func() error
		errno  error
		want   []nemesis.FileEffect
	}{
		{nemesis.Disk{FailWrites: 1}, func() error { return write(file, "new") }, unix.EIO, []nemesis.FileEffect{{File: "f", FailedWrites: 1}}},
		{nemesis.Disk{Full: true}, grow, unix.ENOSPC, []nemesis.FileEffect{{File: "f", FailedWrites: 1}}},
		{nemesis.Disk{Full: true}, func() error { return os.Mkdir(r.at("d"), 0o700) }, unix.ENOSPC, []nemesis.FileEffect{{File: "d", FailedWrites: 1}}},
		{nemesis.Disk{Full: true}, func() error { return write(file, "new") }, nil, nil},
		{nemesis.Disk{FailSyncs: 1}, file.Sync, unix.EIO, []nemesis.FileEffect{{File: "f", FailedSyncs: 1}}},
		{nemesis.Disk{}, file.Sync, nil, nil},
	} {
		r.apply(c.faults)
		err := c.call()
		if got := r.apply(nemesis.Disk{}); !errors.Is(err, c.errno) || !cmp.Equal(got, c.want) {
			t.Errorf("under %+v: %v, and reported %+v", c.faults, err, got)
		}
	}
	if got := readTree(t, r.dir)["f"]; got != "new" {
		t.Errorf("read %q", got)
	}
	if r.losePower(); readTree(t, r.dir)["f"] != "old" {
		t.Error("a second sync saved what the failed one had dropped")
	}
}

func TestASlowSyncTakesItsTime(t *testing.T) {
	r := newRig(t)
	const delay = 50 * time.Millisecond
	r.apply(nemesis.Disk{Delay: delay})
	began := time.Now()
	must(t, write(r.open("f", unix.O_DSYNC), "new"))
	took := time.Since(began)
	if got := r.apply(nemesis.Disk{}); took < delay || !cmp.Equal(got, []nemesis.FileEffect{{File: "f", SlowSyncs: 1}}) {
		t.Errorf("it took %v, and reported %+v", took, got)
	}
}

// startHeld starts a process that syncs forever, and returns once one of its syncs is held.
func (r rig) startHeld(output io.Writer) *exec.Cmd {
	writer := exec.Command("/proc/self/exe", "-sync-forever", r.at("log"))
	writer.Stdout = output
	must(r.t, writer.Start())
	r.t.Cleanup(func() { _ = writer.Process.Kill() })
	for info, err := os.Stat(r.at("log")); err != nil || info.Size() < 5; info, err = os.Stat(r.at("log")) {
		time.Sleep(time.Millisecond)
	}
	if r.do(Request{Action: CutAtSync, Spare: 2, Patience: time.Minute}).CutAt != "log" {
		r.t.Fatal("no sync cut the power")
	}
	return writer
}

func TestAHeldSyncOutlastsAPauseAndIsNeverAcknowledged(t *testing.T) {
	r := newRig(t)
	var output bytes.Buffer
	writer := r.startHeld(&output)
	for _, signal := range []syscall.Signal{unix.SIGSTOP, unix.SIGCONT, unix.SIGKILL} {
		must(t, writer.Process.Signal(signal))
		time.Sleep(10 * time.Millisecond)
	}
	r.do(Request{Action: Down})
	_ = writer.Wait()
	lost := r.do(Request{Action: RollBack}).Files
	kept := readTree(t, r.dir)["log"]
	if output.String() != strings.Repeat(".", len(kept)) || !cmp.Equal(lost, []nemesis.FileEffect{{File: "log", LostBytes: 1}}) {
		t.Errorf("it printed %q, kept %d bytes and lost %+v", &output, len(kept), lost)
	}
}

func TestWhenItsParentIsGoneTheHelperUnmountsAndFreesHeldCalls(t *testing.T) {
	r := newRig(t)
	writer := r.startHeld(io.Discard)
	must(t, errors.Join(writer.Process.Kill(), r.control.socket.Close(), r.helper.Wait()))
	_ = writer.Wait()
	if mounts, _ := os.ReadFile("/proc/self/mounts"); bytes.Contains(mounts, []byte(r.dir)) {
		t.Errorf("still mounted:\n%s", mounts)
	}
}

func TestADeadHelperIsAnError(t *testing.T) {
	r := newRig(t)
	must(t, errors.Join(r.helper.Process.Kill()))
	_ = r.helper.Wait()
	if _, err := r.Do(Request{}); err == nil || !strings.Contains(err.Error(), "serves the data folder is gone") {
		t.Errorf("got %v", err)
	}
	must(t, r.Close())
}

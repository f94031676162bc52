package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
)

const isolatedVariable = "FAULTLINE_TEST_ISOLATED"

// TestMain runs the tests again in a mount namespace of their own, where one can be had.
func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == "-sync-forever" {
		syncForever(os.Args[2])
	}
	if os.Getenv(isolatedVariable) != "" || Probe() != nil {
		os.Exit(m.Run())
	}
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Env, again.Stdout, again.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
	again.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS}
	if os.Geteuid() != 0 {
		again.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
	}
	if err := again.Run(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// syncForever appends to a file, and prints a dot after each sync or a mark for each failure.
func syncForever(path string) {
	file, _ := os.Create(path)
	for {
		if _, err := file.WriteString("x"); errors.Join(err, file.Sync()) != nil {
			fmt.Print("!")
		}
		fmt.Print(".")
	}
}

var probe = sync.OnceValue(Probe)

type rig struct {
	*Mount
	t testing.TB
}

func newRig(t testing.TB) rig {
	t.Helper()
	testenv.Need(t, "a FUSE mount", probe())
	if os.Getenv(isolatedVariable) == "" {
		t.Fatal("the tests are not in a mount namespace of their own")
	}
	top := t.TempDir()
	dir := filepath.Join(top, "data")
	must(t, os.Mkdir(dir, 0o700))
	m, err := Open(dir, filepath.Join(top, "store"), false)
	must(t, err)
	t.Cleanup(func() { _ = m.Close() }) // some tests have closed it
	return rig{m, t}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r rig) at(name string) string { return filepath.Join(r.dir, name) }

func (r rig) do(request Request) Report {
	r.t.Helper()
	report, err := r.Do(request)
	must(r.t, err)
	return report
}

func (r rig) apply(disk nemesis.Disk) []nemesis.FileEffect {
	r.t.Helper()
	return r.do(Request{Action: Apply, Change: nemesis.DiskChange{Disk: disk}}).Files
}

func (r rig) losePower() []nemesis.FileEffect {
	r.t.Helper()
	r.do(Request{Action: Cut})
	return r.do(Request{Action: RollBack}).Files
}

func (r rig) open(name string, flags int) *os.File {
	r.t.Helper()
	file, err := os.OpenFile(r.at(name), os.O_RDWR|os.O_CREATE|flags, 0o600)
	must(r.t, err)
	r.t.Cleanup(func() { file.Close() })
	return file
}

// readTree gives each file's content, and the type of anything else.
func readTree(t testing.TB, dir string) map[string]string {
	t.Helper()
	tree := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(filepath.Join(dir, name))
			tree[name] = string(data)
		} else if err == nil && name != "." {
			tree[name] = entry.Type().String()
		}
		return err
	}))
	return tree
}

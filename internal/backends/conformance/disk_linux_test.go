package conformance

import (
	"context"
	"errors"
	"net/rpc"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

var mountsWork = sync.OnceValue(disk.Probe)

// Appending asks a probe to add text to a file, and to sync the file, or all files.
type Appending struct {
	Path, Text    string
	Sync, SyncAll bool
}

// Append answers with the error, since a failed call has no answer.
func (p *Probe) Append(a Appending, failure *string) error {
	file, err := os.OpenFile(a.Path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err == nil {
		defer file.Close()
		_, err = file.WriteString(a.Text)
	}
	if err == nil && a.Sync {
		err = file.Sync()
	} else if a.SyncAll {
		unix.Sync()
	}
	if err != nil {
		*failure = errors.Unwrap(err).Error()
	}
	return nil
}

// Content returns nothing for a missing file.
func (p *Probe) Content(path string, content *string) error {
	data, _ := os.ReadFile(path)
	*content = string(data)
	return nil
}

// A diskRig is one probe, n1, whose data is under disk faults.
type diskRig struct {
	*rig
	data     string
	warnings []string
}

const privateFolder = "/var/tmp"

func (s site) startOnDisk(t *testing.T, mount bool) *diskRig {
	executable, err := os.Executable()
	check(t, err)
	r, role := &diskRig{rig: &rig{}}, &hosted.Role{}
	role.Private = []string{privateFolder}
	system := hosted.System{Roles: []*hosted.Role{role}, RoleOf: func(string) *hosted.Role { return role }}
	system.Install = func(_ context.Context, n *hosted.Node) (hosted.Driver, error) {
		driver := &probeDriver{Node: n}
		r.probes.Store(n.Name, driver)
		r.data = n.Agent.Place.DataDir
		return driver, nil
	}
	r.Cluster, err = hosted.Start(t.Context(), hosted.Config{
		Open: s.open, Executable: executable, System: system, Founders: names(1), Clocks: mount && clocksWork() == nil,
		Disks: hosted.Disks{DiskSetup: agent.DiskSetup{Mount: mount}},
		Log:   func(node string, _ time.Duration, line string) { t.Log(node, line) }, Say: func(string) {},
	})
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func (r *diskRig) append(t *testing.T, name string, a Appending) (failure string) {
	t.Helper()
	if a.Path = name; !filepath.IsAbs(name) {
		a.Path = filepath.Join(r.data, name)
	}
	return call[string](t, r.rig, "n1", "Append", a)
}

func (r *diskRig) content(t *testing.T, name string) string {
	t.Helper()
	return call[string](t, r.rig, "n1", "Content", filepath.Join(r.data, name))
}

// strike applies a change to n1, and returns what it hit and what it did to files.
func (r *diskRig) strike(t *testing.T, change cluster.Change) (hit string, files []nemesis.FileEffect) {
	t.Helper()
	change.ID, change.Nodes = int(r.counter.Add(1)), names(1)
	r.Apply(change)
	for deadline := r.Now() + patience; ; {
		switch event := r.Next(context.Background(), deadline); event.Kind {
		case cluster.Applied:
			var account nemesis.Account
			check(t, errors.Join(event.Err, event.Value.Decode(&account)))
			return event.Text, account["n1"]
		case cluster.Warned:
			r.warnings = append(r.warnings, event.Text)
		case cluster.Idle, cluster.Failed, cluster.Broke:
			t.Fatalf("in place of the change came %+v", event)
		}
	}
}

func (r *diskRig) affect(t *testing.T, effect nemesis.Effect) []nemesis.FileEffect {
	t.Helper()
	_, files := r.strike(t, cluster.Change{Action: cluster.Affect, Effect: effect})
	return files
}

func (r *diskRig) losePower(t *testing.T, aim nemesis.Aim) (hit string, files []nemesis.FileEffect) {
	t.Helper()
	defer r.do(t, cluster.Restart, "n1")
	return r.strike(t, cluster.Change{Action: cluster.Kill, Effect: nemesis.Outage{}, Aim: aim})
}

func expectFiles(t *testing.T, got []nemesis.FileEffect, want ...nemesis.FileEffect) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestEveryDiskFaultHasItsEffect(t *testing.T) {
	testenv.Need(t, "a FUSE mount", mountsWork())
	onEachBackend(t, 1, func(t *testing.T, s site) {
		r := s.startOnDisk(t, true)
		t.Run("power-loss", r.testPowerLoss)
		t.Run("disk-error", r.testDiskError)
		t.Run("disk-slow", r.testHeldSync)
		t.Run("corrupt", r.testCorrupt)
		if len(r.warnings) > 0 {
			t.Error(r.warnings)
		}
	})
}

func TestCorruptionNeedsNoMountAndGetsNone(t *testing.T) {
	onEachBackend(t, 1, func(t *testing.T, s site) {
		r := s.startOnDisk(t, false)
		r.testCorrupt(t)
		if mounts := call[string](t, r.rig, "n1", "Content", "/proc/self/mounts"); strings.Contains(mounts, "fuse.faultline") || mounts == "" {
			t.Errorf("the mounts are:\n%s", mounts)
		}
	})
}

func (r *diskRig) testPowerLoss(t *testing.T) {
	const private = privateFolder + "/log"
	r.append(t, private, Appending{Text: "a"})
	r.append(t, "log", Appending{Text: "a", SyncAll: true})
	r.append(t, private, Appending{Text: "lost"})
	r.append(t, "log", Appending{Text: "b", Sync: true})
	r.append(t, "log", Appending{Text: "c"})
	// A crash takes nothing, and saves nothing.
	r.do(t, cluster.Kill, "n1")
	r.do(t, cluster.Restart, "n1")
	if got := r.content(t, "log"); got != "abc" {
		t.Errorf("a crash left %q", got)
	}
	_, files := r.losePower(t, nemesis.Aim{})
	lost := map[string]int64{}
	for _, file := range files {
		lost[file.File] = file.LostBytes
	}
	if got := r.content(t, "log"); got != "ab" || lost["log"] != 1 || lost[private] != 4 {
		t.Errorf("a power loss left %q, and reported %+v", got, files)
	}

	acknowledged := make(chan string)
	go func(client *rpc.Client) {
		var text string
		for failure := ""; client.Call("Probe.Append", Appending{Path: r.data + "/aimed", Text: "x", Sync: true}, &failure) == nil; {
			text += "x" + failure
		}
		acknowledged <- text
	}(r.probe("n1").client)
	hit, _ := r.losePower(t, nemesis.Aim{Moment: nemesis.BeforeSync, Hold: 100 * ms, Patience: patience, Draw: 3})
	if got, want := r.content(t, "aimed"), <-acknowledged; got != want || want == "" || hit != "100ms after it was about to sync aimed" {
		t.Errorf("%s, it had acknowledged %q and kept %q", hit, want, got)
	}
}

func (r *diskRig) testDiskError(t *testing.T) {
	for _, c := range []struct {
		disk  nemesis.Disk
		errno syscall.Errno
		did   nemesis.FileEffect
	}{
		{nemesis.Disk{Full: true}, syscall.ENOSPC, nemesis.FileEffect{File: "failing", FailedWrites: 1}},
		{nemesis.Disk{FailWrites: 1}, syscall.EIO, nemesis.FileEffect{File: "failing", FailedWrites: 1}},
		{nemesis.Disk{FailSyncs: 1}, syscall.EIO, nemesis.FileEffect{File: "failing", FailedSyncs: 1}},
	} {
		r.affect(t, nemesis.DiskChange{Disk: c.disk})
		if failure := r.append(t, "failing", Appending{Text: "x", Sync: true}); failure != c.errno.Error() {
			t.Errorf("under %+v: %q", c.disk, failure)
		}
		expectFiles(t, r.affect(t, nemesis.DiskChange{}), c.did)
	}
	if failure := r.append(t, "failing", Appending{Text: "x", Sync: true}); failure != "" {
		t.Errorf("after healing: %s", failure)
	}
}

// testHeldSync has a sync outlast a pause and a clock's jump, and then end in each way that it can.
func (r *diskRig) testHeldSync(t *testing.T) {
	var kept string
	for _, end := range []string{"healing", "crash", "power-loss"} {
		r.affect(t, nemesis.DiskChange{Disk: nemesis.Disk{Delay: time.Hour}})
		var failure string
		held := r.probe("n1").client.Go("Probe.Append", Appending{Path: r.data + "/slow", Text: "x", Sync: true}, &failure, nil)
		eventually(t, "the write arrives", func() bool { return r.content(t, "slow") == kept+"x" })
		for start := r.status(t, "n1").Ticks; r.status(t, "n1").Ticks < start+10; {
			time.Sleep(20 * ms)
		}
		r.do(t, cluster.Pause, "n1")
		if clocksWork() == nil {
			r.apply(t, cluster.Change{Action: cluster.SetClock, Nodes: names(1), Clock: nemesis.Clock{Offset: 2 * time.Hour}})
		}
		if end != "crash" {
			r.do(t, cluster.Resume, "n1")
		}
		if len(held.Done) > 0 {
			t.Errorf("the sync ended with %q, %v", failure, held.Error)
		}
		switch end {
		case "crash":
			r.do(t, cluster.Kill, "n1")
			r.do(t, cluster.Restart, "n1")
		case "power-loss":
			r.losePower(t, nemesis.Aim{})
		}
		expectFiles(t, r.affect(t, nemesis.DiskChange{}), nemesis.FileEffect{File: "slow", SlowSyncs: 1})
		if end != "power-loss" {
			kept += "x"
		}
		if answered := (<-held.Done).Error == nil; answered != (end == "healing") || failure != "" || r.content(t, "slow") != kept {
			t.Errorf("after the %s: answered is %v, with %q, and the file holds %q", end, answered, failure, r.content(t, "slow"))
		}
	}
}

func (r *diskRig) testCorrupt(t *testing.T) {
	r.append(t, "one.wal", Appending{Text: "\x00\x00x\x00"})
	for _, c := range []struct {
		truncate bool
		did      nemesis.FileEffect
	}{{false, nemesis.FileEffect{File: "one.wal", FlippedAt: new(int64(2))}}, {true, nemesis.FileEffect{File: "one.wal", LostBytes: 2}}} {
		before := r.content(t, "one.wal")
		r.do(t, cluster.Kill, "n1")
		expectFiles(t, r.affect(t, nemesis.Damage{Truncate: c.truncate, Files: "*.wal"}), c.did)
		r.do(t, cluster.Restart, "n1")
		if after := r.content(t, "one.wal"); after == before || (len(after) == 2) != c.truncate {
			t.Errorf("%q became %q", before, after)
		}
	}
}

func TestOnlyAPowerLossFindsAMissingSync(t *testing.T) {
	testenv.Need(t, "a FUSE mount", mountsWork())
	test := testssh.Write(t, t.TempDir()+"/test.yaml", `{system: quorum, nodes: 1, duration: 2s, settle: 100ms, timeout: 10s, params: {durability: posix, keys: 10},
  schedule: [{kind: disk-slow, at: 0s, delay: 1ms}, {kind: power-loss, at: 1s, for: 10ms}]}`)
	onEachBackend(t, 1, func(t *testing.T, s site) {
		for bug, want := range map[string]checkers.Verdict{"": checkers.Valid, "no-sync": checkers.Invalid} {
			run, c := s.judge(t, test, "--bug="+bug, "--out", "run")
			history, _ := os.ReadFile(filepath.Join(c.Dir, "run", "history.jsonl"))
			if run.Verdict != want || bug != "" && !strings.Contains(string(history), `{"file":"store.jsonl","lost_bytes":`) {
				t.Error(c)
			}
		}
	})
}

func TestNothingIsLeftOfAControllerThatIsKilledDuringAHeldSync(t *testing.T) {
	testenv.Need(t, "a FUSE mount", mountsWork())
	test := testssh.Write(t, t.TempDir()+"/test.yaml", `{system: quorum, nodes: 2, duration: 10m, timeout: 200ms,
  schedule: [{kind: disk-slow, at: 0s, shape: all, delay: 1h}, {kind: pause, at: 500ms, nodes: [n2]}]}`)
	onEachBackend(t, 2, func(t *testing.T, s site) {
		c := s.command(t, "run", test, "--out", "run")
		mark := "CONFORMANCE_RUN=" + c.Dir
		c.Env = append(c.Env, mark)
		check(t, c.Start())
		eventually(t, "the pause starts", func() bool {
			history, _ := os.ReadFile(filepath.Join(c.Dir, "run", "history.jsonl"))
			return strings.Contains(string(history), "start-pause")
		})
		if s.processes(t, c, mark) < 2 {
			t.Fatal("the test cannot see the run's processes")
		}
		check(t, c.Process.Kill())
		_ = c.Wait()
		// The mounts are in the hosts' own namespaces, which end with their processes.
		eventually(t, "the hosts stop", func() bool { return s.processes(t, c, mark) == 0 })
		if mounts, _ := os.ReadFile("/proc/self/mounts"); strings.Contains(string(mounts), "fuse.faultline") {
			t.Errorf("the mounts are:\n%s", mounts)
		}
		if clean := s.command(t, "clean"); clean.Run() != nil || len(s.inDocker(t, c, false)) > 0 {
			t.Error(clean)
		}
	})
}

package conformance

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
)

// KeepSaving saves by renaming dir/new to dir/state, again and again for the rest of the probe's life.
func (p *Probe) KeepSaving(dir string, _ *bool) error {
	go func() {
		for range time.Tick(20 * ms) {
			if os.WriteFile(dir+"/new", []byte("saved"), 0o600) != nil || os.Rename(dir+"/new", dir+"/state") != nil {
				panic("cannot save")
			}
		}
	}()
	return nil
}

// Size answers with a file's size, or -1 if it is missing.
func (p *Probe) Size(path string, size *int64) error {
	*size = -1
	if info, err := os.Stat(path); err == nil {
		*size = info.Size()
	}
	return nil
}

// startTwoUsers starts n1 as the host's own user and n2 as another.
func (s site) startTwoUsers(t *testing.T, clocks bool) *rig {
	executable, err := os.Executable()
	check(t, err)
	r := &rig{names: names(2)}
	roles := map[string]*hosted.Role{"n1": {}, "n2": {Role: backend.Role{User: "1234:1234", Server: true}}}
	system := hosted.System{Roles: []*hosted.Role{roles["n1"], roles["n2"]}, RoleOf: func(node string) *hosted.Role { return roles[node] }}
	system.Install = func(ctx context.Context, n *hosted.Node) (driver hosted.Driver, err error) {
		driver = &probeDriver{Node: n}
		if r.probes.Store(n.Name, driver); n.User() != "" {
			err = n.Agent.SetUser(ctx, n.User())
		}
		return driver, err
	}
	r.Cluster, err = hosted.Start(t.Context(), hosted.Config{
		Open: s.open, Executable: executable, System: system, Founders: r.names, Clocks: clocks,
		Log: func(node string, _ time.Duration, line string) { t.Log(node, line) }, Say: func(string) {},
	})
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func TestAnAimedKillLeavesTheFilesAsAtItsMoment(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "ptrace", clocksWork())
	onEachBackend(t, 2, func(t *testing.T, s site) {
		for _, clocks := range []bool{false, true} {
			t.Run(fmt.Sprint("clocks=", clocks), func(t *testing.T) {
				r := s.startTwoUsers(t, clocks)
				r.testAims(t)
				r.testMisses(t)
			})
		}
	})
}

func (r *rig) testAims(t *testing.T) {
	for _, c := range []struct {
		moment nemesis.Moment
		words  string
		size   int64
	}{
		{nemesis.BeforeWrite, "was about to write", 0},
		{nemesis.BeforeRename, "was about to rename", 5},
		{nemesis.AfterRename, "had renamed", -1},
	} {
		for _, node := range r.names {
			call[bool](t, r, node, "KeepSaving", r.probe(node).Agent.Place.DataDir)
		}
		// The hold is longer than a round of saving, so a thread that was not held would move on.
		killed := r.apply(t, cluster.Change{Action: cluster.Kill, Nodes: r.names, Aim: nemesis.Aim{Moment: c.moment, Hold: 50 * ms, Patience: patience / 2}})
		if want := fmt.Sprintf("one by one: n1 50ms after it %s new; n2 50ms after it %[1]s new", c.words); killed.Text != want {
			t.Errorf("got %q, want %q", killed.Text, want)
		}
		r.do(t, cluster.Restart, r.names...)
		for _, node := range r.names {
			if size := call[int64](t, r, node, "Size", r.probe(node).Agent.Place.DataDir+"/new"); size != c.size {
				t.Errorf("killed %s, %s left a file of size %d, want %d", c.moment, node, size, c.size)
			}
		}
	}
}

func (r *rig) testMisses(t *testing.T) {
	expect := func(why string) {
		t.Helper()
		killed := r.apply(t, cluster.Change{Action: cluster.Kill, Nodes: []string{"n1"}, Aim: nemesis.Aim{Moment: nemesis.AfterSync, Patience: 40 * ms}})
		if want := "at no chosen moment, since its aim (after-sync) missed: " + why; killed.Text != want {
			t.Errorf("got %q, want %q", killed.Text, want)
		}
		if conn, err := r.probe("n1").Agent.Dial(t.Context(), controlAddr); err == nil {
			conn.Close()
			t.Error("the node outlived a missed aim")
		}
	}
	expect("it did not sync a data file within 40ms")
	expect("it was not running")
	r.do(t, cluster.Restart, "n1")
	r.do(t, cluster.Pause, "n1")
	expect("it was paused")
}

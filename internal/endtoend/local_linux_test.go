package endtoend

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers"
)

// lastingFaults runs until it is stopped, with a partition and a pause in force.
const lastingFaults = `
system: quorum
on: local
duration: 5m
schedule:
  - {kind: pause, nodes: [n5], at: 400ms}
  - {kind: partition, nodes: [n1], at: 500ms}
`

func (u *user) startLastingFaults() *command {
	u.write("test.yaml", lastingFaults)
	c := u.start("run", "test.yaml", "--out", "run", "--json")
	u.awaitText("run/history.jsonl", "start-partition")
	u.awaitText("run/history.jsonl", "start-pause")
	if running := u.processes(); len(running) < 11 {
		u.t.Fatalf("five hosts should be running, not %q", running)
	}
	return c
}

func TestKilledControllerLeavesOnlyAHistory(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	c := u.startLastingFaults()
	u.must(c.Process.Kill())
	c.exits(-1)
	u.leftNothing()
	u.contains(u.start("check", "run").exits(2), "interrupted")
	if checked := u.start("check", "--json", "--model", "register", "run/history.jsonl").result(); checked.Verdict == "" || checked.Verdict == checkers.Invalid {
		t.Errorf("the history alone gives %+v", checked)
	}
}

func TestInterruptHealsJudgesAndReports(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	c := u.startLastingFaults()
	u.must(syscall.Kill(-c.Process.Pid, syscall.SIGINT)) // a terminal signals the whole group
	if run := c.result(); run.Verdict != checkers.Unknown || !run.Interrupted || run.Stats.Faults != 2 {
		t.Errorf("got %+v", run)
	}
	u.contains(u.read("run/history.jsonl"), "stop-partition", "stop-pause")
	u.contains(u.read("run/report.html"), "interrupted")
	u.leftNothing()
}

func TestRunsAtOnceKeepApart(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	// The same addresses are cut off and paused in this run all the while.
	disturbed := u.startLastingFaults()
	calm := u.judged(checkers.Valid, "quorum", "--on", "local", "--faults", "none", "--duration", "1s", "--client-timeout", "30s")
	if calm.Stats.OK != calm.Stats.Ops || len(calm.Warnings) > 0 {
		t.Errorf("the calm run has %+v and the warnings %q", calm.Stats, calm.Warnings)
	}
	u.must(disturbed.Process.Signal(syscall.SIGTERM))
	disturbed.exits(2)
	u.leftNothing()
}

func TestSeedGivesOneSchedule(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	runs := map[string]*command{}
	for dir, seed := range map[string]string{"a": "7", "b": "7", "c": "8"} {
		runs[dir] = u.start("run", "quorum", "--on", "local", "--nodes", "3", "--duration", "2s", "--seed", seed, "--out", dir, "--json")
	}
	for dir, c := range runs {
		if run := c.result(); run.Verdict == checkers.Invalid {
			t.Errorf("%s: %+v", dir, run.Violations)
		}
	}
	if a := u.read("a/schedule.json"); !strings.Contains(a, "partition") || a != u.read("b/schedule.json") || a == u.read("c/schedule.json") {
		t.Errorf("seed 7 gave\n%s\nand\n%s", a, u.read("b/schedule.json"))
	}
}

func TestNoPrivilegeIsNeeded(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("every test here already runs without privilege")
	}
	const nobody = 65534
	u := newUser(t)
	u.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	u.must(os.Chmod(filepath.Dir(u.dir), 0o755))
	for _, dir := range []string{u.dir, u.scratch} {
		u.must(os.Chown(dir, nobody, nobody))
	}
	u.write("test.yaml", `
system: quorum
on: local
nodes: 3
duration: 2s
schedule:
  - {kind: partition, nodes: [n1], at: 100ms, for: 300ms}
  - {kind: delay, shape: all, delay: 5ms, at: 200ms, for: 300ms}
  - {kind: crash, nodes: [n2], at: 300ms, for: 300ms}
  - {kind: pause, nodes: [n3], at: 400ms, for: 300ms}
`)
	u.judged(checkers.Valid, "test.yaml")
	u.leftNothing()
}

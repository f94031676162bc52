package endtoend

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv"
)

func (u *user) copyExample(name string) {
	u.t.Helper()
	content, err := os.ReadFile(filepath.Join(testenv.Root(), "examples", name))
	u.must(err)
	u.write(filepath.Base(name), string(content))
}

// threadedNode gives the user a node of examples/threaded, and returns the flags that run it on exact.
func (u *user) threadedNode(name string) []string {
	u.t.Helper()
	switch name {
	case "node.py":
		u.env = append(u.env, "PATH="+testenv.Python(u.t)+":/usr/bin:/bin")
	case "node.js":
		testenv.Program(u.t, "node")
	case "node.rb":
		testenv.Program(u.t, "ruby")
	}
	if name == "go" {
		u.build("threaded", name)
	} else {
		u.copyExample("threaded/" + name)
	}
	return []string{"--bin", "./" + name, "--workload", "broadcast", "--nodes", "3", "--rate", "10", "--on", "exact"}
}

// repeats demands that a valid test gives the same history and logs for one seed, and others for another.
func (u *user) repeats(args ...string) {
	u.t.Helper()
	record := func(seed string) string {
		run := u.judged(checkers.Valid, append([]string{"--on", "exact", "--faults", "partition,crash", "--seed", seed}, args...)...)
		logs := u.read(run.Dir+"/logs/n1.log") + u.read(run.Dir+"/logs/n2.log") + u.read(run.Dir+"/logs/n3.log")
		if !run.Exact || len(run.Stats.ByKind) != 2 || logs == "" {
			u.t.Fatalf("exact: %v; faults: %v; %d bytes of logs", run.Exact, run.Stats.ByKind, len(logs))
		}
		return u.read(run.Dir+"/history.jsonl") + logs
	}
	first := record("1")
	if record("1") != first {
		u.t.Error("one seed gave two runs")
	}
	if record("2") == first {
		u.t.Error("two seeds gave one run")
	}
	u.leftNothing()
}

func TestThreadedProgramsRepeatOnExact(t *testing.T) {
	for _, name := range []string{"go", "node.py", "node.js", "node.rb"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := newUser(t)
			u.repeats(append(u.threadedNode(name), "--duration", "4s")...)
		})
	}
}

func TestServersRepeatOnExactWithoutRoot(t *testing.T) {
	for _, name := range []string{"etcd", "redis-sentinel", "nats"} {
		t.Run(name, func(t *testing.T) {
			u := recipe(t, name)
			u.giveUpRoot()
			u.repeats("test.yaml", "--duration", "4s", "--rate", "20")
		})
	}
}

func TestRaftRepeatsOnExactAndItsLocalReadsAreStale(t *testing.T) {
	u, _ := example(t, "raft", "curl")
	if !testenv.InCI() {
		t.Skip("it downloads the example's modules, so it runs only with FAULTLINE_CI")
	}
	u.build("raft", "raftkv")
	u.copyExample("raft/test.yaml")
	u.repeats("test.yaml", "--duration", "4s")
	u.makeUnsafe("{kind: crash, shape: all, at: 1s, for: 10ms}, {kind: delay, shape: all, at: 0s, delay: 30ms}")
	u.judged(checkers.Invalid, "test.yaml", "--on", "exact", "--seed", "1", "--duration", "4s", "--rate", "300", "--param", "keys=1")
}

func TestARealFailureIsShrunkToOneThatReplaysExactly(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.threadedNode("go")
	u.write("test.yaml", `program: {bin: ./go, args: [faulty]}
workload: broadcast
nodes: 3
rate: 10
duration: 3s
settle: 1s
schedule: [{kind: partition, at: 100ms, for: 2500ms, shape: one}, {kind: delay, at: 1s, delay: 5ms, shape: all}]`)
	u.contains(u.start("run", "test.yaml", "--on", "local", "--out", "real").exits(1), "faultline shrink real")
	u.contains(u.start("shrink", "real", "--out", "small").exits(1), "on local")
	u.contains(u.read("small/test.yaml"), "on: exact")
	if small := u.read("small/history.jsonl"); strings.Count(small, "\n") > 50 || strings.Contains(small, "start-delay") {
		t.Errorf("it shrank only to:\n%s", small)
	}
	u.contains(u.start("replay", "small").exits(1), "the history is identical")
}

func TestARunThatDependsOnTheOutsideIsNotCalledExact(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	flags := u.threadedNode("go")
	u.write("leaky", "#!/bin/sh\necho again >>"+u.path("count")+"\nwc -l "+u.path("count")+" >&2\nexec "+u.path("go")+" faulty\n")
	run := u.judged(checkers.Invalid, append(flags, "--bin", "./leaky", "--seed", "1", "--faults", "loss", "--param", "loss=99%", "--param", "patience=1s")...)
	if u.contains(strings.Join(run.Warnings, "\n"), "may not replay exactly", "the runs part at step", "count", "--on local"); run.Exact {
		t.Error("it is called exact")
	}
}

func TestPowerLossAndAimsWorkOnExact(t *testing.T) {
	u := newSaver(t, aimed("power-loss", 300, "after-write"))
	u.write("test.yaml", "on: exact\n"+u.read("test.yaml"))
	u.runSaver("answers-first", checkers.Invalid, "had written")
	u.runSaver("none", checkers.Valid, "had written")
}

func TestTheCommandsForManyRunsWorkOnExact(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	flags := append(u.threadedNode("go"), "--duration", "8s", "--settle", "2s", "--faults", "partition", "--seeds", "1..4")
	command := func(words ...string) []string { return append(append(words[:1:1], flags...), words[1:]...) }
	u.start(command("campaign", "--out", "sound")...).exits(0)
	u.contains(u.start(command("campaign", "--out", "faulty", "--shrink=false", "--param", "fault-interval=3s", "--", "faulty")...).exits(1), "lost")
	u.contains(u.read("faulty/report.html"), "lost")
	u.start(command("sweep", "--vary", "clients=2,3")...).exits(0)
	u.start("maelstrom", "test", "-w", "broadcast", "--bin", "./go", "--node-count", "3", "--time-limit", "10", "--rate", "10",
		"--nemesis", "partition", "--on", "exact").exits(0)
}

// BenchmarkExactSpeed times the whole command. Run it under `taskset -c 0`, for one core.
func BenchmarkExactSpeed(b *testing.B) {
	measure := func(name string, args func(*user) []string) {
		b.Run(name, func(b *testing.B) {
			u := newUser(b)
			flags, began, virtual := append(args(u), "--seed", "1"), time.Now(), 0.0
			for b.Loop() {
				virtual += u.judged(checkers.Valid, flags...).Stats.Seconds
			}
			b.ReportMetric(virtual/time.Since(began).Seconds(), "×real-time")
		})
	}
	for _, name := range []string{"go", "node.py"} {
		measure(name, func(u *user) []string {
			return append(u.threadedNode(name), "--duration", "30s", "--faults", "partition")
		})
	}
	measure("etcd", func(u *user) []string {
		testenv.Program(u.t, "etcd")
		return []string{filepath.Join(testenv.Root(), "examples/etcd/linearizable.yaml"), "--on", "exact"}
	})
}

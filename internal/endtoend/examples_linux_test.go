package endtoend

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

func example(t *testing.T, name string, needs ...string) (*user, string) {
	t.Helper()
	t.Parallel()
	for _, program := range needs {
		testenv.Program(t, program)
	}
	return newUser(t), filepath.Join(testenv.Root(), "examples", name)
}

// witnessAlone returns the lines of the history that prove the run's first violation.
func (u *user) witnessAlone(run outcome.Run) string {
	var witness strings.Builder
	lines := slices.Collect(strings.Lines(u.read(filepath.Join(run.Dir, "history.jsonl"))))
	for _, index := range run.Violations[0].Witness {
		witness.WriteString(lines[index])
	}
	return witness.String()
}

func TestEtcdIsLinearizable(t *testing.T) {
	u, test := example(t, "etcd/linearizable.yaml", "etcd")
	if run := u.judged(checkers.Valid, test, "--duration", "7s", "--settle", "1s"); len(run.Stats.ByKind) != 3 {
		t.Errorf("the faults were %v", run.Stats.ByKind)
	}
	u.leftNothing()
}

func TestEtcdSerializableReadIsStale(t *testing.T) {
	u, test := example(t, "etcd/serializable.yaml", "etcd")
	content, err := os.ReadFile(test)
	u.must(err)
	u.write("test.yaml", strings.Replace(string(content), "faults: [partition, crash, pause]", "schedule: [{kind: partition, shape: leader, at: 1s}]", 1))
	run := u.judged(checkers.Invalid, "test.yaml", "--duration", "7s", "--settle", "1s", "--clients", "12")
	u.write("witness.jsonl", u.witnessAlone(run))
	u.start("check", "--model", "register", "witness.jsonl").exits(1)
}

func TestRedisSentinelLosesWritesOnlyUnderAPartition(t *testing.T) {
	u, test := example(t, "redis-sentinel/test.yaml", "redis-server", "redis-sentinel", "redis-cli")
	calm := u.start("run", test, "--faults", "none", "--duration", "1s", "--settle", "100ms", "--client-timeout", "30s")
	run := u.judged(checkers.Invalid, test)
	if lost := run.Violations[0]; lost.Property != "lost" {
		t.Errorf("got %+v", lost)
	}
	u.contains(u.read(filepath.Join(run.Dir, "logs/n2.log")), "[redis] ", "[sentinel] ", "+switch-master")
	calm.exits(0)
}

func TestHTTPExample(t *testing.T) {
	u, test := example(t, "http/test.yaml", "etcd")
	if run := u.judged(checkers.Valid, test, "--duration", "5s", "--settle", "1s", "--faults", "partition"); run.Stats.ByF["cas"].OK == 0 {
		t.Errorf("got %+v", run.Stats)
	}
}

func TestClientProgramExample(t *testing.T) {
	u, test := example(t, "client-program/test.yaml", "redis-server")
	u.env = append(u.env, "PATH="+testenv.Python(t)+":"+os.Getenv("PATH"))
	u.judged(checkers.Valid, test, "--duration", "5s")
	u.leftNothing()
}

func TestFileFromInitRunsAsItIsAndShowsItsBug(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.start("init").exits(0)
	buggy := strings.Replace(u.read("faultline.yaml"), "--data {{data}}\n", "--data {{data}} --stale-reads\n", 1)
	u.write("buggy.yaml", strings.Replace(buggy, "faults: [", "schedule: [{kind: partition, nodes: [n2], at: 2s}] # [", 1))
	caught := u.start("run", "buggy.yaml", "--duration", "5s")
	u.judged(checkers.Valid, "faultline.yaml", "--duration", "5s")
	u.contains(caught.exits(1), "stale")
}

// build compiles an example into the user's folder.
func (u *user) build(example, name string) {
	u.t.Helper()
	build := exec.Command("go", "build", "-o", u.path(name))
	build.Dir = filepath.Join(testenv.Root(), "examples", example)
	if output, err := build.CombinedOutput(); err != nil {
		u.t.Fatalf("%v: %s", err, output)
	}
}

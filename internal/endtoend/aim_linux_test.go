package endtoend

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

// newSaver prepares a test of the example that answers just before it saves, under some faults.
func newSaver(t *testing.T, faults ...string) *user {
	u, node := example(t, "aimed-crash/node.py")
	testenv.Need(t, "ptrace", clock.Probe())
	source, err := os.ReadFile(node)
	u.must(err)
	u.write("node.py", string(source))
	u.env = append(u.env, "PATH="+testenv.Python(t)+":/usr/bin:/bin")
	u.write("test.yaml", "program: {bin: ./node.py}\nnodes: 1\nworkload: set\nduration: 3s\nschedule:\n  - "+strings.Join(faults, "\n  - "))
	return u
}

func aimed(kind string, at int, moment string) string {
	return fmt.Sprintf("{kind: %s, at: %dms, for: 10ms, nodes: [n1], aim: %s, hold: 5ms}", kind, at, moment)
}

func (u *user) runSaver(bug string, want checkers.Verdict, hits ...string) {
	u.t.Helper()
	run := u.start("run", "--json", "test.yaml", "--bug", bug).result()
	if run.Verdict != want || want == checkers.Invalid && run.Violations[0].Property != "lost" {
		u.t.Errorf("with the bug %s it is %s (%s): %+v", bug, run.Verdict, run.Reason, run.Violations)
	}
	u.saysOfTheHits(run, hits)
}

func (u *user) saysOfTheHits(run outcome.Run, hits []string) {
	u.t.Helper()
	for _, file := range []string{"history.jsonl", "report.html"} {
		for _, hit := range hits {
			if !strings.Contains(u.read(filepath.Join(run.Dir, file)), "5ms after it "+hit+" elements.log") {
				u.t.Errorf("%s does not say that it %s its log", file, hit)
			}
		}
	}
}

func TestAnAimedCrashTellsAnsweringFirstFromSavingFirst(t *testing.T) {
	u := newSaver(t, "{kind: clock, at: 0s, nodes: [n1], offset: -1h}", aimed("crash", 300, "before-write"))
	u.runSaver("answers-first", checkers.Invalid, "was about to write")
	u.runSaver("none", checkers.Valid, "was about to write")
	u.leftNothing()
}

func TestAnOrdinaryUserCanAimACrash(t *testing.T) {
	u := newSaver(t, aimed("crash", 300, "before-write"))
	if os.Geteuid() == 0 {
		const nobody = 65534
		u.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		u.env = append(u.env, "PATH=/usr/bin:/bin") // root's own Python may be out of reach
		testenv.Program(t, "/usr/bin/python3")
		u.must(os.Chmod(filepath.Dir(u.dir), 0o755))
		u.must(os.Chown(u.dir, nobody, nobody))
		u.must(os.Chown(u.scratch, nobody, nobody))
	}
	u.runSaver("answers-first", checkers.Invalid, "was about to write")
	u.leftNothing()
}

// The element has reached the file by then, so only the loss of power can take it away.
func TestAnAimedPowerLossTakesWhatWasWrittenAndNotSynced(t *testing.T) {
	u := newSaver(t, "{kind: clock, at: 0s, nodes: [n1], offset: 1h}", aimed("power-loss", 300, "after-write"))
	testenv.Need(t, "FUSE", disk.Probe())
	u.runSaver("answers-first", checkers.Invalid, "had written")
	u.runSaver("none", checkers.Valid, "had written")
	u.write("test.yaml", strings.Replace(u.read("test.yaml"), "power-loss", "crash", 1))
	u.runSaver("answers-first", checkers.Valid, "had written")
	u.leftNothing()
}

// The load has no reads, and soon overwrites every key. The server forgets them all when it restarts.
func TestAServerIsReadOnceItServesAgain(t *testing.T) {
	u := serverTest(t, `
  start: rm -f {{data}}/*; sleep 0.2; exec SERVE
params: {reads: 0, keys: 8}
schedule: [{kind: crash, at: 500ms, for: 10ms, nodes: [n1], wait: 30s}]`)
	run := u.start("run", "--json", "test.yaml", "--nodes", "1", "--duration", "4s", "--rate", "100").result()
	if run.Verdict != checkers.Invalid || run.Violations[0].Property != "linearizability" {
		t.Errorf("it is %s (%s): %+v", run.Verdict, run.Reason, run.Violations)
	}
}

// The record changes texts in recipes and examples, which must therefore still hold them.
func TestTheTrackRecordsTestsCanBeWritten(t *testing.T) {
	u, script := example(t, "track-record/run.py")
	python := filepath.Join(testenv.Python(t), "python3")
	testenv.Need(t, "Python 3.11", exec.Command(python, "-c", "import tomllib").Run())
	output, err := exec.Command(python, script, "--faultline", u.binary, "--out", u.dir, "--steps", "none").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	u.contains(u.read("zookeeper-local-reads/broken/test.yaml"), "args: []")
	u.contains(u.read("zookeeper-local-reads/control/test.yaml"), "args: [--sync]")
}

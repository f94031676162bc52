package endtoend

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv"
)

// The backends that run a program in a way of their own. Docker and SSH hosts run it as local does.
func programBackends() []string {
	if runtime.GOARCH != "amd64" {
		return []string{"sim", "local"}
	}
	return []string{"sim", "local", "exact"}
}

// places bounds the tests that run side by side, so that none is starved of the processor.
var places = make(chan struct{}, 3*runtime.NumCPU())

// sideBySide runs tests that mostly sleep at once, whatever -parallel says.
type sideBySide struct {
	sync.WaitGroup
	t *testing.T
}

func atOnce(t *testing.T) *sideBySide {
	t.Parallel()
	return &sideBySide{t: t}
}

// run gives the test a user who has Python, and the files of testdata.
func (s *sideBySide) run(name string, test func(*user)) {
	s.Go(func() {
		places <- struct{}{}
		defer func() { <-places }()
		s.t.Run(name, func(t *testing.T) {
			u := newUser(t)
			u.env = append(u.env, "PATH="+testenv.Python(t)+string(os.PathListSeparator)+os.Getenv("PATH"))
			for _, file := range []string{"node.py", "server.py"} {
				content, err := os.ReadFile(filepath.Join("testdata", file))
				u.must(err)
				u.write(file, string(content))
			}
			test(u)
		})
	})
}

// crashOnce is a schedule whose load goes on until the node serves again. One that is not sound never does.
func crashOnce(fate string) string {
	wait := "6s"
	if fate == "sound" {
		wait = "30s"
	}
	return "schedule: [{kind: crash, at: 1s, for: 100ms, shape: all, wait: " + wait + "}]\n"
}

const (
	oneRegister = "nodes: 1\nworkload: register\nrate: 20\nduration: 3s\ntimeout: 3s\nparams: {patience: 1s}\n"
	httpStore   = `server:
  files: [server.py]
  start: ./server.py %s {{address}} {{data}}
  client:
    http:
      port: 80
      requests:
        read: {path: "/{{key}}", answers: {status: 404, outcome: ok}}
        write: {method: PUT, path: "/{{key}}", body: "{{value}}"}
`
)

func TestOnNoBackendIsASystemValidThatDiesHangsOrTurnsReadOnly(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for _, on := range programBackends() {
		for target, text := range map[string]string{"program": "program: {bin: ./node.py, args: [%s]}\n", "server": httpStore} {
			if on == "sim" && target == "server" {
				continue
			}
			for fate, failed := range map[string]string{"sound": "", "dies": "read write", "hangs": "read write", "read-only": "write"} {
				runs.run(on+"/"+target+"/"+fate, func(u *user) {
					u.write("test.yaml", oneRegister+crashOnce(fate)+fmt.Sprintf(text, fate))
					if failed == "" {
						u.judged(checkers.Valid, "test.yaml", "--on", on)
						return
					}
					run := u.judged(checkers.Unknown, "test.yaml", "--on", on)
					u.contains(run.Reason, "did not recover", "last success")
					if got := strings.Join(run.Recovery.Failed, " "); got != failed {
						u.t.Errorf("%q failed, want %q", got, failed)
					}
				})
			}
		}
	}
}

func TestAViolationOutlivesAFailureOfTheHarness(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for _, on := range programBackends() {
		runs.run(on, func(u *user) {
			u.write("test.yaml", oneRegister+crashOnce("hangs")+"program: {bin: ./node.py, args: [lies-then-hangs]}")
			u.contains(u.start("run", "test.yaml", "--on", on, "--out", "run").exits(1), "invalid", "init")
			u.contains(u.read("run/report.html"), "which nothing wrote")
		})
	}
}

func TestNodesHaveMaelstromsFreedoms(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for _, on := range programBackends() {
		for _, manner := range []string{"asks-in-init", "forwards", "leader-only"} {
			runs.run(on+"/"+manner, func(u *user) {
				run := u.judged(checkers.Valid, "--on", on, "--bin", "./node.py", "--workload", "lin-kv", "--nodes", "2",
					"--duration", "2s", "--rate", "30", "--client-timeout", "30s", "--", manner)
				if run.Stats.Info > 0 {
					u.t.Errorf("%d operations got no answer", run.Stats.Info)
				}
			})
		}
	}
}

func TestDefaultFaultsHaveTeeth(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for seed := range 3 {
		runs.run(fmt.Sprint("a broadcast that never retries/", seed), func(u *user) {
			u.judged(checkers.Invalid, "--bin", "./node.py", "--on", "sim", "--workload", "broadcast", "--duration", "4s", "--settle", "2s",
				"--faults", "partition", "--param", "fault-interval=2s", "--seed", fmt.Sprint(seed), "--", "never-retries")
		})
		runs.run(fmt.Sprint("a counter that is not saved/", seed), func(u *user) {
			u.judged(checkers.Invalid, "--bin", "./node.py", "--on", "sim", "--workload", "unique-ids", "--nodes", "1", "--duration", "4s",
				"--faults", "crash", "--param", "fault-interval=10s", "--seed", fmt.Sprint(seed), "--", "sound")
		})
	}
}

func TestFaultsThatMeetNoTrafficAreWarnedOf(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for _, on := range programBackends() {
		runs.run(on, func(u *user) {
			run := u.judged(checkers.Valid, "--on", on, "--bin", "./node.py", "--workload", "lin-kv", "--nodes", "3", "--duration", "3s",
				"--client-timeout", "30s", "--faults", "partition,loss,delay", "--", "sound")
			warned := slices.ContainsFunc(run.Warnings, func(w string) bool { return strings.HasPrefix(w, "no fault met any traffic") })
			if !warned || run.Stats.NodeMessages != 0 || run.Stats.ServiceMessages == 0 {
				u.t.Errorf("%q, %+v", run.Warnings, run.Stats)
			}
		})
	}
}

func TestAFailingLeaderCommandIsQuoted(t *testing.T) {
	u := serverTest(t, `
  start: "SERVE"
  leader: echo no such command >&2; false
faults: [pause]
params: {pause-shapes: "leader,one"}`)
	u.contains(u.judged(checkers.Unknown, "test.yaml", "--duration", "3s").Reason, "shape leader, which never struck", "no such command")
}

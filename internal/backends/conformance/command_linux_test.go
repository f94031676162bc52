package conformance

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/docker/docker/client"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
	"github.com/faultline/faultline/internal/text"
)

// A controller is the faultline command, as a user runs it.
type controller struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
	// restore undoes what a test did to its network.
	restore []func()
}

func (s site) command(t *testing.T, args ...string) *controller {
	args = append(args, "--on", string(s.on))
	environment := os.Environ()
	if s.on == spec.OnSSH {
		args = append(args, "--hosts", strings.Join(s.servers.Names, ","))
		environment = append(environment, "HOME="+s.servers.Home)
	}
	c := &controller{Cmd: exec.CommandContext(t.Context(), testenv.Binary(t), args...)}
	c.Dir, c.Env, c.Stdout, c.Stderr = t.TempDir(), environment, &c.stdout, &c.stderr
	return c
}

func (c *controller) String() string {
	return strings.Join(c.Args[1:], " ") + "\n" + c.stdout.String() + c.stderr.String()
}

// judge runs a test. Its verdict is empty if the harness failed.
func (s site) judge(t *testing.T, args ...string) (outcome.Run, *controller) {
	c := s.command(t, slices.Concat([]string{"run", "--json"}, args)...)
	_ = c.Run() // the verdict says the same as the exit code
	var run outcome.Run
	_ = json.Unmarshal(c.stdout.Bytes(), &run)
	return run, c
}

func etcdExample(t *testing.T) string {
	testenv.Program(t, "etcd")
	return filepath.Join(testenv.Root(), "examples", "etcd", "linearizable.yaml")
}

// allAtOnce begins calmly. A random plan this short can keep etcd from ever serving,
// and the verdict is then rightly unknown; the soak test has those.
const allAtOnce = `schedule:
  - {kind: delay, at: 2s, for: 4s, shape: all, delay: 10ms, jitter: 5ms}
  - {kind: loss, at: 2s, for: 4s, shape: all, chance: 0.05}
  - {kind: duplicate, at: 2s, for: 4s, shape: all, chance: 0.2}
  - {kind: reorder, at: 2s, for: 4s, shape: all, chance: 0.2, delay: 10ms}
  - {kind: clock, at: 2s, for: 4s, nodes: [n1], offset: 1h}
  - {kind: partition, at: 3s, for: 2s, shape: leader}
  - {kind: crash, at: 4s, for: 1s, nodes: [n2]}
  - {kind: pause, at: 4s, for: 1s, nodes: [n1]}`

func TestEtcdIsValidUnderEveryFaultAtOnce(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "clock faults", clocksWork())
	example, err := os.ReadFile(etcdExample(t))
	check(t, err)
	test := testssh.Write(t, t.TempDir()+"/test.yaml", regexp.MustCompile(`(?m)^faults:.*$`).ReplaceAllLiteralString(string(example), allAtOnce))
	onEachBackend(t, 3, func(t *testing.T, s site) {
		if run, c := s.judge(t, test, "--duration", "8s"); run.Verdict != checkers.Valid || len(run.Stats.ByKind) != 8 {
			t.Error(c)
		}
	})
}

// TestAStaleReadIsCaught guards against a backend on which everything passes.
func TestAStaleReadIsCaught(t *testing.T) {
	t.Parallel()
	test := testssh.Write(t, t.TempDir()+"/test.yaml", `{system: quorum, bug: read-one, nodes: 3, duration: 3s, settle: 500ms,
  timeout: 300ms, schedule: [{kind: partition, at: 100ms, nodes: [n3]}]}`)
	onEachBackend(t, 3, func(t *testing.T, s site) {
		if run, c := s.judge(t, test); run.Verdict != checkers.Invalid || run.Property() != "linearizability" {
			t.Error(c)
		}
	})
}

func TestDoctorFindsThatEachBackendWorks(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "clock faults", clocksWork())
	testenv.Need(t, "a FUSE mount", disk.Probe())
	onEachBackend(t, 1, func(t *testing.T, s site) {
		if c := s.command(t, "doctor", "--json"); c.Run() != nil || strings.Count(c.stdout.String(), `"works":true`) < 3 || strings.Contains(c.stdout.String(), `"works":false`) {
			t.Error(c)
		}
	})
}

func TestDockerIsReachedOverSSH(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "docker")
	s, servers := newSite(t, spec.OnDocker, 0), testssh.Start(t, 1, "SetEnv DOCKER_HOST="+cmp.Or(os.Getenv("DOCKER_HOST"), client.DefaultDockerHost))
	c := s.command(t, "run", "quorum", "--nodes", "1", "--faults", "none", "--duration", "1s")
	script(t, c.Dir, "ssh", "exec "+text.ShellWords(testenv.Program(t, "ssh"), "-F", servers.Config)+` "$@"`)
	c.Env = append(c.Env, "DOCKER_HOST=ssh://"+servers.Names[0], "PATH="+c.Dir+":"+os.Getenv("PATH"))
	if c.Run() != nil {
		t.Error(c)
	}
}

package endtoend

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

// A user runs commands in a folder of their own, with a temporary folder of their own.
type user struct {
	t            testing.TB
	binary       string
	dir, scratch string
	env          []string
	credential   *syscall.Credential
}

func newUser(t testing.TB) *user {
	t.Helper()
	u := &user{t: t, binary: testenv.Binary(t), dir: t.TempDir(), scratch: filepath.Join(t.TempDir(), "a 'scratch' $folder")}
	testenv.Need(t, "user namespaces", local.Probe(t.Context(), u.binary))
	u.must(os.Mkdir(u.scratch, 0o755))
	// The first marks the user's processes, since nodes get a TMPDIR of their own.
	u.env = []string{"TEST_USER=" + u.dir, "TMPDIR=" + u.scratch}
	return u
}

func (u *user) must(err error) {
	u.t.Helper()
	if err != nil {
		u.t.Fatal(err)
	}
}

func (u *user) path(name string) string { return filepath.Join(u.dir, name) }

func (u *user) write(name, content string) {
	u.t.Helper()
	u.must(os.WriteFile(u.path(name), []byte(content), 0o755))
}

// read returns "" for a file that is not there.
func (u *user) read(name string) string {
	content, _ := os.ReadFile(u.path(name))
	return string(content)
}

type command struct {
	*exec.Cmd
	u              *user
	stdout, stderr bytes.Buffer
}

func (u *user) start(args ...string) *command {
	u.t.Helper()
	c := &command{Cmd: exec.CommandContext(u.t.Context(), u.binary, args...), u: u}
	c.Dir, c.Env, c.Stdout, c.Stderr = u.dir, append(os.Environ(), u.env...), &c.stdout, &c.stderr
	c.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: u.credential}
	u.must(c.Start())
	return c
}

// exits waits for the command, demands an exit code and returns all that it printed.
func (c *command) exits(code int) string {
	c.u.t.Helper()
	_ = c.Wait()
	output := c.stdout.String() + c.stderr.String()
	if got := c.ProcessState.ExitCode(); got != code {
		c.u.t.Fatalf("%q exited with %d, want %d:\n%s", c.Args[1:], got, code, output)
	}
	return output
}

// result waits for a command that was given --json.
func (c *command) result() (run outcome.Run) {
	c.u.t.Helper()
	_ = c.Wait()
	if err := json.Unmarshal(c.stdout.Bytes(), &run); err != nil {
		c.u.t.Fatalf("%q printed no result:\n%s%s", c.Args[1:], &c.stdout, &c.stderr)
	}
	return run
}

// judged runs a test and demands a verdict.
func (u *user) judged(want checkers.Verdict, args ...string) outcome.Run {
	u.t.Helper()
	run := u.start(append([]string{"run", "--json"}, args...)...).result()
	if run.Verdict != want {
		u.t.Fatalf("%q is %s (%s), want %s: %+v", args, run.Verdict, run.Reason, want, run.Violations)
	}
	return run
}

// processes lists what the user's commands have started, by the environment that it inherits.
func (u *user) processes() (names []string) {
	environments, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range environments {
		if environment, _ := os.ReadFile(path); bytes.Contains(environment, []byte(u.env[0]+"\x00")) {
			name, _ := os.ReadFile(filepath.Join(filepath.Dir(path), "cmdline"))
			names = append(names, string(name))
		}
	}
	return names
}

// leftNothing covers namespaces too: nothing mounts them, so each ends with its last process.
func (u *user) leftNothing() {
	u.t.Helper()
	u.await("every process and temporary file is gone", func() bool {
		files, _ := os.ReadDir(u.scratch)
		return len(u.processes()) == 0 && len(files) == 0
	})
}

func (u *user) await(what string, holds func() bool) {
	u.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			u.t.Fatalf("it never came true that %s; running: %q", what, u.processes())
		}
	}
}

func (u *user) awaitText(file, text string) {
	u.t.Helper()
	u.await(file+" holds "+text, func() bool { return strings.Contains(u.read(file), text) })
}

func (u *user) contains(got string, wants ...string) {
	u.t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			u.t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
}

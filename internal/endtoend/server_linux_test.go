package endtoend

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
)

const (
	serve = "{{faultline}} sample-server --listen {{address}}:80 --primary {{address first}}:80 --data {{data}}"
	// brief ends inside the key "server", for a test to go on.
	brief = `
nodes: 2
workload: register
duration: 1s
settle: 100ms
timeout: 30s
server:
  client:
    http:
      port: 80
      requests:
        read: {path: "/keys/{{key}}", answers: {status: 404, outcome: ok}}
        write: {method: PUT, path: "/keys/{{key}}", body: "{{value}}"}
`
)

func serverTest(t *testing.T, rest string) *user {
	t.Helper()
	t.Parallel()
	u := newUser(t)
	u.write("test.yaml", brief+strings.TrimPrefix(strings.ReplaceAll(rest, "SERVE", serve), "\n"))
	return u
}

func TestServerThatGoesWrongIsNamedWithItsLog(t *testing.T) {
	for name, c := range map[string]struct {
		rest  string
		code  int
		wants []string
	}{
		"exits at once": {`
  start: |
    {{if eq node "n2"}}echo no licence; exit 4{{else}}exec SERVE{{end}}`,
			255, []string{"n2 stopped by itself", "exited with status 4", "no licence"}},
		"never ready": {`
  start: echo waiting for ever; sleep 600
  ready-timeout: 3s`,
			255, []string{"did not start: it was not ready within 3s", "waiting for ever"}},
		"forks unannounced": {`
  start: sleep 600 &`,
			255, []string{"daemon: true"}},
		"set-up fails": {`
  setup: echo no space >&2; false
  start: sleep 600`,
			255, []string{"setup failed", "no space"}},
		"exits in mid-run": {`
  processes:
    - {name: db, start: "SERVE"}
    - name: guard
      start: until test -e {{data}}/key-0; do sleep 0.05; done; echo corrupt page; exit 9`,
			1, []string{"node-exit", "n1 stopped by itself: guard exited with status 9", "corrupt page"}},
		"forbidden log line": {`
  start: '{{if eq node "n2"}}echo FATAL flaw; {{end}}exec SERVE'
  log-patterns: [^FATAL]`,
			1, []string{"log-pattern", "The log of n2", "FATAL flaw"}},
		"tear-down fails": {`
  start: "SERVE"
  teardown: echo still mounted; false`,
			0, []string{"warning: n2: teardown failed", "still mounted"}},
		"unset variable": {`
  start: sleep {{env "FAULTLINE_NOT_SET"}}`,
			254, []string{"test.yaml:14", "FAULTLINE_NOT_SET is not set"}},
	} {
		t.Run(name, func(t *testing.T) {
			u := serverTest(t, c.rest)
			u.contains(u.start("run", "test.yaml").exits(c.code), c.wants...)
			u.leftNothing()
		})
	}
}

func TestRunWhereNoWriteSucceedsIsUnknown(t *testing.T) {
	u := serverTest(t, `  start: "SERVE"`)
	u.write("test.yaml", strings.Replace(u.read("test.yaml"), `PUT, path: "/keys/`, `PUT, path: "/nowhere/`, 1))
	u.contains(u.judged(checkers.Unknown, "test.yaml", "--param", "patience=1s").Reason, "no write ever succeeded")
}

func TestServerLifeCycle(t *testing.T) {
	u := serverTest(t, `
  files: [note.sh]
  templates: [peers.txt]
  config: {etc/name: "{{node}} of {{nodes}}"}
  env: {ROLE: "{{if joining}}newcomer{{else}}founder{{end}}"}
  setup: ./note.sh setup
  start: ./note.sh start; SERVE &
  daemon: true
  ready: test -e waited || { touch waited; false; }
  prepare: ./note.sh prepare
  leader: echo "leader=http://{{address "n2"}}:80/"
  teardown: ./note.sh teardown
schedule:
  - {kind: crash, shape: leader, at: 100ms, for: 200ms}
  - {kind: churn, join: n3, at: 200ms}
`)
	u.write("note.sh", "#!/bin/sh\necho \"$1: $(cat etc/name), $ROLE, with $(cat peers.txt)\"\n")
	u.write("peers.txt", "\ufeff{{others \"{node}\" \"+\"}}\r\n")
	run := u.judged(checkers.Valid, "test.yaml", "--duration", "3s")
	for node, want := range map[string]string{
		"n1": "setup start prepare teardown: n1 of 2, founder, with n2",
		"n2": "setup start start teardown: n2 of 2, founder, with n1",
		"n3": "setup start teardown: n3 of ",
	} {
		var steps []string
		var last string
		for line := range strings.Lines(u.read(filepath.Join(run.Dir, "logs", node+".log"))) {
			if step, rest, noted := strings.Cut(line, ": "+node+" of "); noted {
				steps, last = append(steps, step[strings.LastIndex(step, " ")+1:]), rest
			}
		}
		u.contains(strings.Join(steps, " ")+": "+node+" of "+last, want)
	}
	u.contains(u.read(filepath.Join(run.Dir, "logs/n3.log")), "newcomer")
	u.leftNothing()
}

func TestRunFolderHoldsNoSecretAndCanMove(t *testing.T) {
	u := serverTest(t, `
  files: [run.sh]
  secret-files: [key.pem]
  config: {password: '{{env "PASSWORD"}}'}
  start: ./run.sh SERVE
  log-patterns: [^password is]
`)
	secrets := []string{"correct-horse", "battery-staple"}
	u.env = append(u.env, "PASSWORD="+secrets[0])
	u.write("key.pem", secrets[1])
	u.write("run.sh", "#!/bin/sh\ntest -s key.pem && echo \"password is $(cat password)\" && exec \"$@\"\n")
	printed := u.start("run", "test.yaml", "--out", "run").exits(1)
	u.contains(printed, "password is [$PASSWORD]")
	u.must(filepath.WalkDir(u.path("run"), func(path string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		for _, secret := range secrets {
			if strings.Contains(printed+string(content), secret) {
				t.Errorf("%s is in %s or on the terminal", secret, path)
			}
		}
		return err
	}))

	elsewhere := newUser(t)
	u.must(os.Rename(u.path("run"), elsewhere.path("moved")))
	u.must(os.Remove(u.path("run.sh")))
	elsewhere.env = append(elsewhere.env, "PASSWORD=another")
	elsewhere.contains(elsewhere.start("replay", "moved").exits(1), "password is [$PASSWORD]")
	u.must(os.RemoveAll(u.dir))
	elsewhere.env = elsewhere.env[:1]
	elsewhere.contains(elsewhere.start("check", "moved").exits(1), "log-pattern")
}

func TestTeardownRunsWhenTheControllerIsKilled(t *testing.T) {
	u := serverTest(t, `
  start: "SERVE"
  teardown: touch {{env "NOTES"}}/{{node}}-done
`)
	u.env = append(u.env, "NOTES="+u.dir)
	c := u.start("run", "test.yaml", "--duration", "5m", "--out", "run")
	u.awaitText("run/history.jsonl", "invoke")
	u.must(c.Process.Kill())
	c.exits(-1)
	u.leftNothing()
	if notes, _ := filepath.Glob(u.path("*-done")); len(notes) != 2 {
		t.Errorf("the tear-downs left %q", notes)
	}
}

func TestProgramWithoutItsRunBit(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.write("node.sh", "#!/bin/sh\n")
	u.must(os.Chmod(u.path("node.sh"), 0o644))
	u.contains(u.start("run", "--bin", "./node.sh", "--workload", "echo", "--on", "local").exits(254), "chmod +x")
}

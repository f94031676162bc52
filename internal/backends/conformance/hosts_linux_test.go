package conformance

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

const (
	sampleServer = "{{faultline}} sample-server --listen {{host}}:8080 --primary {{host first}}:8080 --data {{data}}"
	sampleClient = `
  client:
    http:
      port: 8080
      requests:
        read: {path: "/keys/{{key}}", answers: {status: 404, outcome: ok}}
        write: {method: PUT, path: "/keys/{{key}}", body: "{{value}}"}
`
	// restartUnderSkew restarts n2 while its clock is a day ahead. It ends inside the key "server".
	restartUnderSkew = `
nodes: 2
workload: register
duration: 1s
timeout: 30s
schedule:
  - {kind: clock, at: 0s, nodes: [n2], offset: 24h}
  - {kind: crash, at: 100ms, for: 100ms, nodes: [n2]}
server:` + sampleClient
	nobody = 65534
)

// facts runs a test, which must be valid. For each node it returns, start by start,
// what the node printed as lines of "fact NAME=VALUE".
func (s site) facts(t *testing.T, test string, ordinary bool) map[string]map[string][]string {
	c := s.command(t, "run", "test.yaml", "--out", "run")
	switch {
	case ordinary && s.on == spec.OnSSH:
		test += "\nssh: {user: " + testssh.Sudoer + "}\n"
	case ordinary && os.Geteuid() == 0:
		check(t, os.Chmod(filepath.Dir(c.Dir), 0o755))
		check(t, os.Chown(c.Dir, nobody, nobody))
		c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	testssh.Write(t, c.Dir+"/test.yaml", test)
	if c.Run() != nil {
		t.Fatal(c)
	}
	return factsIn(t, c.Dir+"/run")
}

func factsIn(t *testing.T, run string) map[string]map[string][]string {
	all := map[string]map[string][]string{}
	logs, _ := filepath.Glob(run + "/logs/*.log")
	for _, path := range logs {
		log, err := os.ReadFile(path)
		check(t, err)
		facts := map[string][]string{}
		for _, match := range regexp.MustCompile(`(?m) fact (\w+)=(.*)$`).FindAllStringSubmatch(string(log), -1) {
			facts[match[1]] = append(facts[match[1]], strings.Join(strings.Fields(match[2]), " "))
		}
		all[strings.TrimSuffix(filepath.Base(path), ".log")] = facts
	}
	return all
}

// expectFacts compares the values of each start, joined by "|".
func expectFacts(t *testing.T, facts map[string][]string, wants map[string]string) {
	t.Helper()
	for name, want := range wants {
		if got := strings.Join(facts[name], "|"); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

func expectSkewAtRestart(t *testing.T, facts map[string][]string) {
	t.Helper()
	if len(facts["now"]) != 2 {
		t.Fatalf("the node should have started twice: %v", facts)
	}
	if now, _ := strconv.ParseInt(facts["now"][1], 10, 64); time.Until(time.Unix(now, 0)) < 23*time.Hour {
		t.Errorf("its clock read %v, which is not a day ahead", time.Unix(now, 0))
	}
}

// needRealRoot is for tests in which a process really becomes another user.
func needRealRoot(t *testing.T) {
	var problem error
	if ids, _ := os.ReadFile("/proc/self/uid_map"); os.Geteuid() != 0 || !strings.Contains(string(ids), "4294967295") {
		problem = os.ErrPermission
	}
	testenv.Need(t, "root", problem)
}

func TestANodeHasItsUserItsFoldersAndItsPeersNames(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "clock faults", clocksWork())
	const missing = "/var/lib/faultline-test"
	test := restartUnderSkew + `
  user: daemon
  private: [/tmp, ` + missing + `/db]
  config: {greeting: hello}
  install: echo fact installer=$(id -un)
  start: |
    echo fact user=$(id -un)
    echo fact self={{address}}
    echo fact peer=$(getent hosts n1)
    echo fact tmp=$(ls -A /tmp)
    echo fact db=$(ls -A ` + missing + `/db)
    echo fact greeting=$(cat greeting)
    echo fact restarted={{restarted}}
    echo fact now=$(date +%s)
    touch /tmp/{{node}} ` + missing + `/db/{{node}} {{data}}/mark mark && exec ` + sampleServer
	hostsFile, err := os.ReadFile("/etc/hosts")
	check(t, err)
	try := func(t *testing.T, s site, ordinary bool) {
		facts := s.facts(t, test, ordinary)
		peer := facts["n1"]["self"][0] + " n1"
		if s.on != spec.OnDocker && facts["n1"]["self"][0] > facts["n2"]["self"][0] {
			t.Errorf("the founders did not get the hosts in order: n1 is %s", facts["n1"]["self"][0])
		}
		expectFacts(t, facts["n2"], map[string]string{
			"user": "daemon|daemon", "peer": peer + "|" + peer, "tmp": "|n2", "db": "|n2", "greeting": "hello|hello", "restarted": "false|true",
		})
		if installer := facts["n2"]["installer"]; len(installer) != 1 || installer[0] == "daemon" {
			t.Errorf("install ran as %q", installer)
		}
		expectSkewAtRestart(t, facts["n2"])
	}
	onEachBackend(t, 2, func(t *testing.T, s site) {
		try(t, s, false)
		if s.on != spec.OnDocker { // there it makes no difference who the controller is
			t.Run("without root", func(t *testing.T) {
				needRealRoot(t)
				try(t, s, true)
			})
		}
	})
	_, err = os.Stat(missing)
	if now, _ := os.ReadFile("/etc/hosts"); err == nil || string(now) != string(hostsFile) {
		t.Errorf("the machine has changed: %s is there (%v), or /etc/hosts is now:\n%s", missing, err == nil, now)
	}
}

func TestAServerThatDropsRootReachesItsFoldersAndTakesTheClockFault(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "clock faults", clocksWork())
	testenv.Program(t, "setpriv")
	needRealRoot(t)
	test := restartUnderSkew + `
  private: [/var/lib/faultline-test]
  config:
    serve: |
      echo fact user=$(grep ^Uid /proc/self/status | cut -f2)
      echo fact now=$(date +%s)
      touch {{data}}/mark {{dir}}/mark /var/lib/faultline-test/mark ${TMPDIR:-{{data}}}/mark && exec ` + sampleServer + `
  start: setpriv --reuid daemon --regid daemon --clear-groups sh {{dir}}/serve`
	onEachBackend(t, 2, func(t *testing.T, s site) {
		facts := s.facts(t, test, false)
		expectFacts(t, facts["n2"], map[string]string{"user": "1|1"})
		expectSkewAtRestart(t, facts["n2"])
	})
}

func TestLocalHostsShareNothingThatMachinesWouldNot(t *testing.T) {
	t.Parallel()
	shared := t.TempDir() + "/shared"
	segment := "/dev/shm/faultline-test-" + strconv.Itoa(int(time.Now().UnixNano()))
	test := `
nodes: 3
workload: register
duration: 200ms
timeout: 30s
server:` + sampleClient + `
  setup: touch ` + segment + `-{{node}} $TMPDIR/{{node}}
  start: |
    echo fact host=$(cat /proc/sys/kernel/hostname)
    echo fact shm=$(ls /dev/shm | grep faultline-test-)
    echo fact tmp=$(ls $TMPDIR)
    echo fact shared=$(cat ` + shared + `)
    echo fact ipc=$(readlink /proc/self/ns/ipc)
    echo fact pid=$$
    exec ` + sampleServer
	testssh.Write(t, shared, "the machine's")
	check(t, os.Chmod(filepath.Dir(shared), 0o755))
	check(t, os.Chmod(filepath.Dir(filepath.Dir(shared)), 0o755))
	ownIPC, _ := os.Readlink("/proc/self/ns/ipc")
	var both sync.WaitGroup
	for _, ordinary := range []bool{false, true} {
		both.Go(func() {
			t.Run("ordinary="+strconv.FormatBool(ordinary), func(t *testing.T) {
				if ordinary {
					needRealRoot(t)
				}
				seen := map[string]bool{ownIPC: true}
				for node, facts := range newSite(t, spec.OnLocal, 0).facts(t, test, ordinary) {
					expectFacts(t, facts, map[string]string{"host": node, "shm": filepath.Base(segment) + "-" + node, "tmp": node, "shared": "the machine's"})
					seen[facts["ipc"][0]], seen[facts["pid"][0]] = true, true
				}
				if len(seen) != 1+2*3 {
					t.Errorf("some nodes share a process id or an IPC namespace: %v", seen)
				}
			})
		})
	}
	both.Wait()
	if left, _ := filepath.Glob(segment + "*"); len(left) > 0 {
		t.Errorf("shared memory has leaked onto the machine: %v", left)
	}
}

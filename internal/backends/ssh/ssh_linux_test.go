package ssh

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testnet"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == HostCommand {
		if err := Serve(os.Args[2], os.Args[3]); err != nil {
			log.Fatal(err)
		}
		return
	}
	testnet.Main(m)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func settingsFor(s *testssh.Servers) *spec.SSH {
	return &spec.SSH{Hosts: s.Names, Config: spec.Path(s.Config)}
}

func configFor(t *testing.T, nodes int, uploads ...backend.Upload) backend.Config {
	executable, err := os.Executable()
	check(t, err)
	return backend.Config{RunID: strings.ToLower(rand.Text()), Executable: executable, Nodes: nodes, Uploads: uploads, Say: func(string) {}}
}

func open(t *testing.T, settings *spec.SSH, config backend.Config) *pool {
	t.Helper()
	hosts, err := Opener(settings)(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { _ = hosts.Close() })
	return hosts.(*pool)
}

func connect(t *testing.T, hosts *pool) (*agent.Client, backend.Host) {
	t.Helper()
	host, err := hosts.Add(t.Context(), "node")
	check(t, err)
	client, err := agent.Connect(t.Context(), host, time.Now(), agent.Setup{Tag: "test"},
		agent.Handlers{Event: func(agent.Event) {}, Log: func(time.Duration, string) {}})
	check(t, err)
	return client, host
}

func shell(t *testing.T, client *agent.Client, args ...string) string {
	t.Helper()
	output, err := client.Run(t.Context(), agent.Process{Argv: append([]string{"sh", "-c"}, args...)})
	check(t, err)
	return strings.TrimSpace(output)
}

func TestAnOrdinaryUserOnAStrictHostGetsRootBySudo(t *testing.T) {
	testenv.Program(t, "sudo")
	s := testssh.Start(t, 1, "MaxSessions 2", `ForceCommand printf 'welcome, with no newline' >&2; `+
		`case $SSH_ORIGINAL_COMMAND in internal-sftp) exec /usr/lib/openssh/sftp-server;; esac; printf noise; eval "$SSH_ORIGINAL_COMMAND"`)
	testenv.Program(t, "/usr/lib/openssh/sftp-server")
	settings := settingsFor(s)
	settings.User = testssh.Sudoer
	hosts := open(t, settings, configFor(t, 1))
	for range 2 {
		client, host := connect(t, hosts)
		if id := shell(t, client, "id -u"); id != "0" || host.Address != s.Hosts[0].Addr || !slices.Equal(host.SparePorts, []uint16{22}) {
			t.Errorf("the node is user %s at %v, and faults spare %v", id, host.Address, host.SparePorts)
		}
		if _, err := hosts.Add(t.Context(), "more"); !errors.Is(err, backend.ErrFull) {
			t.Errorf("a second node on one host: %v", err)
		}
		check(t, client.Close())
	}
	check(t, hosts.Close())
	if left, err := os.ReadDir(hosts.hosts[0].dir + runsDir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v %v", left, err)
	}
}

func TestOnlyWhatDiffersIsUploaded(t *testing.T) {
	s := testssh.Start(t, 1)
	file := testssh.Write(t, t.TempDir()+"/settings", rand.Text())
	expect := func(when string, want int32) (stored string) {
		var uploads atomic.Int32
		config := configFor(t, 1, backend.Upload{Path: file}, backend.Upload{Command: "sh", Path: "/bin/sh"})
		config.Say = func(string) { uploads.Add(1) }
		hosts := open(t, settingsFor(s), config)
		h := hosts.hosts[0]
		if got := read(t, h.paths[file]); got != read(t, file) || uploads.Load() != want || len(h.paths) != 1 {
			t.Errorf("%s: %d uploads gave %q at %v", when, uploads.Load(), got, h.paths)
		}
		check(t, hosts.Close())
		sum, err := checksum(file)
		check(t, err)
		return h.dir + uploadsDir + "/" + sum + "-644"
	}
	expect("at first", 1)
	testssh.Write(t, expect("again", 0), "spoilt")
	expect("after damage on the host", 1)
	testssh.Write(t, file, "changed")
	expect("after a change", 1)
}

func TestWhatCannotWorkIsRefusedBeforeTheRun(t *testing.T) {
	s := testssh.Start(t, 1)
	for problem, change := range map[string]func(*spec.SSH, *backend.Config){
		"needs hosts":           func(s *spec.SSH, _ *backend.Config) { s.Hosts = nil },
		"needs 2 hosts":         func(_ *spec.SSH, c *backend.Config) { c.Nodes = 2 },
		"both have the address": func(s *spec.SSH, c *backend.Config) { s.Hosts, c.Nodes = []string{"host1", "root@host1"}, 2 },
		"GOOS=linux GOARCH=":    func(s *spec.SSH, _ *backend.Config) { s.Agent = s.Config },
		"neither on its PATH":   func(_ *spec.SSH, c *backend.Config) { c.Uploads = []backend.Upload{{Command: "no-such-program"}} },
		"cannot run there":      func(s *spec.SSH, _ *backend.Config) { s.Agent = "/bin/false" },
	} {
		settings, config := settingsFor(s), configFor(t, 1)
		change(settings, &config)
		if _, err := Opener(settings)(t.Context(), config); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("got %v, want %q", err, problem)
		}
	}
}

func running(pid string) bool {
	command, _ := os.ReadFile("/proc/" + pid + "/cmdline")
	return len(command) > 0
}

func TestCleanTakesADeadRunAndNothingElse(t *testing.T) {
	s := testssh.Start(t, 2)
	var clients []*agent.Client
	var runs []*host
	var daemons [][]string
	for _, name := range s.Names {
		hosts := open(t, &spec.SSH{Hosts: []string{name}, Config: spec.Path(s.Config)}, configFor(t, 1))
		client, _ := connect(t, hosts)
		clients, runs = append(clients, client), append(runs, hosts.hosts[0])
		// One daemon forgets its environment, and the other leaves its folder.
		daemons = append(daemons, strings.Fields(shell(t, client, "env -i sleep 600 >&- 2>&- & echo $!; cd /; sleep 600 >&- 2>&- & echo $!")))
	}
	visitor := exec.Command("sleep", "600")
	visitor.Dir, visitor.Env = clients[0].Place.WorkDir, []string{"SSH_CONNECTION=a person"}
	check(t, visitor.Start())
	defer func() { _ = visitor.Process.Kill() }()

	// The first run's keeper and agent die, as they would for lack of memory.
	for _, role := range []string{roleKeeper, roleAgent} {
		commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
		for _, path := range commands {
			if command, _ := os.ReadFile(path); strings.HasSuffix(string(command), fmt.Sprintf("\x00%s\x00%s\x00", role, runs[0].runDir)) {
				pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
				check(t, syscall.Kill(pid, syscall.SIGKILL))
			}
		}
	}
	<-runs[0].keeper.exited
	<-runs[0].agent.exited

	for _, dryRun := range []bool{true, false} {
		lines, err := Clean(t.Context(), &spec.SSH{Hosts: s.Names[:1], Config: spec.Path(s.Config)}, configFor(t, 0), dryRun)
		check(t, err)
		said := strings.Join(lines, "\n")
		_, err = os.Stat(runs[0].runDir)
		if !strings.Contains(said, "processes 2") || !strings.Contains(said, "alive") || (err == nil) != dryRun ||
			running(daemons[0][0]) != dryRun || running(daemons[0][1]) != dryRun {
			t.Errorf("dry run %v: the folder: %v; it said:\n%s", dryRun, err, said)
		}
	}
	if !running(daemons[1][0]) || !running(daemons[1][1]) || !running(strconv.Itoa(visitor.Process.Pid)) || shell(t, clients[1], "echo well") != "well" {
		t.Error("clean harmed a live run or a bystander")
	}
}

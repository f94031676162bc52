package docker

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/docker/docker/api/types/network"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == backend.AgentCommand {
		if err := agent.Serve(os.Stdin, os.Stdout); err != nil {
			log.Fatal(err)
		}
		return
	}
	os.Exit(m.Run())
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configFor(t *testing.T, uploads ...backend.Upload) backend.Config {
	executable, err := os.Executable()
	check(t, err)
	return backend.Config{RunID: strings.ToLower(rand.Text()), Executable: executable, Nodes: 1, Uploads: uploads, Say: func(string) {}}
}

func needDocker(t *testing.T) {
	_, err := Version(t.Context())
	testenv.Need(t, "Docker", err)
}

func open(t *testing.T, settings *spec.Docker, uploads ...backend.Upload) *run {
	needDocker(t)
	hosts, err := Opener(settings)(t.Context(), configFor(t, uploads...))
	check(t, err)
	t.Cleanup(func() { check(t, hosts.Close()) })
	return hosts.(*run)
}

func TestTheUsersImageRunsWithFewRights(t *testing.T) {
	script := t.TempDir() + "/script"
	check(t, os.WriteFile(script, []byte("#!/usr/bin/env bash\ngrep CapEff /proc/self/status\n"), 0o755))
	// One run's image, built from a script and this machine's shell, is the other's base.
	base := open(t, nil, backend.Upload{Path: script})
	r := open(t, &spec.Docker{Image: base.name}, backend.Upload{Command: "grep"})
	host, err := r.Add(t.Context(), "node")
	check(t, err)
	client, err := agent.Connect(t.Context(), host, time.Now(), agent.Setup{}, agent.Handlers{Event: func(agent.Event) {}})
	check(t, err)
	const netAdminAndNetRaw = "0000000000003000"
	if output, err := client.Run(t.Context(), agent.Process{Argv: []string{uploadsDir + "/script"}}); !strings.Contains(output, netAdminAndNetRaw) {
		t.Errorf("got %q, %v", output, err)
	}
	details, err := base.engine.ContainerInspect(t.Context(), r.name+"-1")
	check(t, err)
	bridge, err := base.engine.NetworkInspect(t.Context(), r.name, network.InspectOptions{})
	check(t, err)
	if details.HostConfig.Privileged || !bridge.Internal || details.Config.Labels[runLabel] != r.config.RunID {
		t.Errorf("privileged %v, internal %v, labels %v", details.HostConfig.Privileged, bridge.Internal, details.Config.Labels)
	}
	check(t, r.Close()) // with the host still in use
	if left, err := list(t.Context(), base.engine, runLabel+"="+r.config.RunID); err != nil || len(left) > 0 {
		t.Errorf("left behind: %s, %v", count(left), err)
	}
	if _, err := base.engine.ImageInspect(t.Context(), base.name); err != nil {
		t.Errorf("the user's image is gone: %v", err)
	}
}

func TestCleanTakesADeadRunAndLeavesALiveOne(t *testing.T) {
	needDocker(t)
	engine, _, err := connect(t.Context())
	check(t, err)
	defer engine.Close()
	// These networks lack the label of a run, so that nobody else's clean finds them.
	label := "faultline.test" + strings.ToLower(rand.Text())
	controller := exec.Command("sleep", "600")
	check(t, controller.Start())
	defer func() { _ = controller.Process.Kill() }()
	labels := labelsFor("")
	delete(labels, runLabel)
	labels[label], labels[pidLabel] = "", strconv.Itoa(controller.Process.Pid)
	r := &run{engine: engine, name: label, labels: labels}
	check(t, r.createNetwork(t.Context()))
	expect := func(dryRun bool, said string, left int) {
		lines, err := clean(t.Context(), label, dryRun)
		objects, _ := list(t.Context(), engine, label)
		if err != nil || len(lines) != 1 || !strings.Contains(lines[0], said) || len(objects) != left {
			t.Errorf("got %q, %v, with %s left", lines, err, count(objects))
		}
	}
	expect(false, "alone", 1)
	check(t, controller.Process.Kill())
	_ = controller.Wait()
	expect(true, "would remove", 1)
	expect(false, "removed", 0)
}

func TestARunFromAnotherMachineIsDeadOnlyWhenOldAndIdle(t *testing.T) {
	for _, c := range []struct {
		age           time.Duration
		running, dead bool
	}{{time.Minute, false, false}, {time.Hour, true, false}, {time.Hour, false, true}} {
		labels := map[string]string{machineLabel: "elsewhere", pidLabel: "999999999", startLabel: fmt.Sprint(time.Now().Add(-c.age).Unix())}
		if dead([]object{{labels: labels, running: c.running}}) != c.dead {
			t.Errorf("wrong for %+v", c)
		}
	}
}

func TestAMissingImageIsPulledWithProgressFromTheEngineAtDockerHost(t *testing.T) {
	var paths []string
	engine := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		paths = append(paths, request.URL.Path)
		w.Header().Set("Api-Version", "1.40")
		switch path := strings.TrimPrefix(request.URL.Path, "/v1.40"); path {
		case "/_ping":
		case "/version":
			_ = json.NewEncoder(w).Encode(map[string]string{"Os": "linux"})
		case "/images/create":
			_, _ = io.WriteString(w, `{"status":"Downloading","id":"a","progressDetail":{"current":1000,"total":5000}}
				{"errorDetail":{"message":"the disk is full"}}`)
		default:
			http.NotFound(w, request)
		}
	}))
	defer engine.Close()
	t.Setenv("DOCKER_HOST", "tcp://"+engine.Listener.Addr().String())
	t.Setenv("DOCKER_CERT_PATH", "")
	t.Setenv("DOCKER_API_VERSION", "")
	client, _, err := connect(t.Context())
	check(t, err)
	defer client.Close()
	var said []string
	r := &run{engine: client, config: backend.Config{Say: func(message string) { said = append(said, message) }}}
	_, err = r.fetch(t.Context(), "absent")
	if err == nil || !strings.Contains(err.Error(), "the disk is full") || !slices.Contains(said, "pulling absent: 1.0 kB of 5.0 kB") {
		t.Errorf("got %v after %q and %q", err, said, paths)
	}
}

func TestAScriptWithoutItsInterpreterIsRefused(t *testing.T) {
	script := t.TempDir() + "/node.py"
	check(t, os.WriteFile(script, []byte("#!/usr/bin/env python3\n"), 0o755))
	l := &layer{entries: map[string]entry{}}
	check(t, l.addUpload(script, "/node.py"))
	if _, err := l.addSystem(); err == nil || !strings.Contains(err.Error(), "needs python3; name an image") {
		t.Errorf("got %v", err)
	}
}

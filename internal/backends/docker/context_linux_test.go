package docker

import (
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/testenv"
)

// fakeEngine answers as an engine whose version is its name.
func fakeEngine(name string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Api-Version", "1.41")
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"Os": "linux", "Version": "`+name+`"}`)
	})
}

func TestTheEngineIsTheOneThatTheDockerCommandUses(t *testing.T) {
	docker := func(args ...string) string {
		output, err := exec.Command(testenv.Program(t, "docker"), args...).CombinedOutput()
		if err != nil {
			t.Fatalf("docker %q: %v\n%s", args, err, output)
		}
		return strings.TrimSpace(string(output))
	}
	config := t.TempDir()
	t.Setenv("DOCKER_CONFIG", config)
	for _, name := range []string{"DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_CERT_PATH", "DOCKER_TLS_VERIFY", "DOCKER_API_VERSION"} {
		t.Setenv(name, "")
	}
	plain, direct, secure := httptest.NewServer(fakeEngine("plain")), httptest.NewServer(fakeEngine("direct")), httptest.NewTLSServer(fakeEngine("secure"))
	defer plain.Close()
	defer direct.Close()
	defer secure.Close()
	check(t, os.WriteFile(config+"/ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))
	docker("context", "create", "plain", "--docker", "host=tcp://"+plain.Listener.Addr().String())
	docker("context", "create", "secure", "--docker", "host=tcp://"+secure.Listener.Addr().String()+",ca="+config+"/ca.pem")
	docker("context", "use", "plain")
	expect := func(want string) {
		t.Helper()
		ours, err := Version(t.Context())
		if theirs := docker("version", "--format", "{{.Server.Version}}"); theirs != want || !strings.HasPrefix(ours, "Docker "+want+",") {
			t.Errorf("we reached %q (%v) and docker %q, want %s", ours, err, theirs, want)
		}
	}
	expect("plain")
	t.Setenv("DOCKER_CONTEXT", "gone")
	if _, err := Version(t.Context()); err == nil || !strings.Contains(err.Error(), "context gone") {
		t.Errorf("got %v", err)
	}
	t.Setenv("DOCKER_CONTEXT", "secure")
	expect("secure")
	t.Setenv("DOCKER_HOST", "tcp://"+direct.Listener.Addr().String())
	expect("direct")
}

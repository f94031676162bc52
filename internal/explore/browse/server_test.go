package browse

import (
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// secret marks what must never be served.
const secret = "kept-private"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func storeRun(t *testing.T, dir, name string) {
	t.Helper()
	plan, err := resolve.Resolve(spec.Test{Name: name, System: "quorum", Seed: new(uint64(1)), Duration: text.Duration(2 * time.Second)})
	must(t, err)
	_, err = execute.Execute(t.Context(), plan, execute.Options{Dir: dir})
	must(t, err)
}

type client struct {
	*testing.T
	address string
}

func serve(t *testing.T, dir string) client {
	site, err := Open(dir)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	done := make(chan error)
	go func() { done <- site.Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		must(t, <-done)
		must(t, site.Close())
	})
	return client{t, listener.Addr().String()}
}

type answer struct {
	status     int
	kind, body string
}

// request sends the target exactly as it is written.
func (c client) request(method, host, target string) answer {
	c.Helper()
	request, err := http.NewRequest(method, "http://"+c.address+target, nil)
	must(c.T, err)
	request.Host = host
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	must(c.T, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(c.T, err)
	if strings.Contains(string(body), secret) {
		c.Errorf("%s gives away what is private", target)
	}
	return answer{response.StatusCode, response.Header.Get("Content-Type"), string(body)}
}

func (c client) expect(target string, status int, kind string, wanted ...string) string {
	c.Helper()
	got := c.request(http.MethodGet, c.address, target)
	if got.status != status || !strings.HasPrefix(got.kind, kind) {
		c.Errorf("%s gives %d as %s, want %d as %s", target, got.status, got.kind, status, kind)
	}
	for _, want := range wanted {
		if !strings.Contains(got.body, want) {
			c.Errorf("%s lacks %q", target, want)
		}
	}
	return got.body
}

func listTree(t *testing.T, dir string) (names []string) {
	must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		names = append(names, path)
		return err
	}))
	return names
}

func TestListsAndShowsRuns(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"old/a #1?", "killed", "damaged", "newest"} {
		storeRun(t, filepath.Join(dir, name), "abd")
	}
	must(t, os.Remove(filepath.Join(dir, "killed", store.ResultFile)))
	must(t, os.Remove(filepath.Join(dir, "killed", store.ReportFile)))
	must(t, os.WriteFile(filepath.Join(dir, "damaged", store.ResultFile), []byte("{"), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, "newest", "logs", "page.html"), []byte("<html>"), 0o644))
	must(t, os.Symlink("newest", filepath.Join(dir, "latest")))
	before, c := listTree(t, dir), serve(t, dir)

	index := c.expect("/", 200, "text/html", `href="./old/a%20%231%3F/report.html"`, "abd on sim, seed 1", "still going, or was killed", "result.json:1:")
	if strings.Index(index, "./newest/") > strings.Index(index, "./old/") || strings.Contains(index, "./latest/") {
		t.Error("the index should list each run once, newest first")
	}
	for _, target := range []string{"/old/a%20%231%3F/report.html", "/old/a%20%231%3F", "/latest/"} {
		c.expect(target, 200, "text/html", "keeps the register specification")
	}
	c.expect("/old/", 200, "text/html", `href="./a%20%231%3F/report.html"`)
	c.expect("/killed/report.html", 200, "text/html", "There is no judgement", `id="timeline"`)
	c.expect("/newest/?files", 200, "text/html", `href="./history.jsonl"`, `href="./logs/"`)
	c.expect("/newest/history.jsonl", 200, "text/plain", `"invoke"`)
	c.expect("/newest/logs/page.html", 200, "text/plain")
	c.expect("/newest/missing", 404, "text/plain")

	for _, method := range []string{http.MethodPut, http.MethodPost, http.MethodDelete} {
		if got := c.request(method, c.address, "/newest/history.jsonl"); got.status != http.StatusMethodNotAllowed {
			t.Errorf("%s gives %d", method, got.status)
		}
	}
	if !slices.Equal(before, listTree(t, dir)) {
		t.Error("serving changed the folder")
	}
}

func TestServesNothingOutsideItsFolder(t *testing.T) {
	top := t.TempDir()
	dir, outside := filepath.Join(top, "served"), filepath.Join(top, "outside")
	storeRun(t, outside, secret)
	storeRun(t, filepath.Join(dir, "run"), "abd")
	must(t, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte(secret), 0o644))
	must(t, os.Symlink(outside, filepath.Join(dir, "absolute")))
	must(t, os.Symlink("../outside", filepath.Join(dir, "relative")))
	must(t, os.Symlink("../../outside", filepath.Join(dir, "run", "folder")))
	must(t, os.Symlink("../../outside/test.yaml", filepath.Join(dir, "run", "file")))
	linked := []string{store.TestFile, store.ResultFile, store.ReportFile, store.HistoryFile, store.LogsDir}
	for _, name := range linked {
		run := filepath.Join(dir, "with-"+name)
		storeRun(t, run, "abd")
		must(t, os.Remove(filepath.Join(run, store.ReportFile)))
		must(t, os.RemoveAll(filepath.Join(run, name)))
		must(t, os.Symlink(filepath.Join(outside, name), filepath.Join(run, name)))
	}
	c := serve(t, dir)

	c.expect("/", 200, "text/html")
	c.expect("/run/?files", 200, "text/html")
	for _, target := range []string{
		"/../outside/test.yaml", "/run/../../outside/test.yaml", "/%2e%2e/outside/test.yaml", "/run/..%2f..%2foutside%2freport.html", `/run/..%5c..%5coutside%5ctest.yaml`,
		"/" + outside + "/test.yaml", "/absolute/", "/absolute/report.html", "/relative/test.yaml", "/relative/report.html",
		"/run/folder/report.html", "/run/folder/?files", "/run/file", "/notes.txt", "/run/%00",
	} {
		c.expect(target, 404, "text/plain")
	}
	for _, name := range linked {
		c.expect("/with-"+name+"/report.html", 500, "text/plain", name+" is a link")
	}
}

func TestAnswersOnlyToItsOwnNames(t *testing.T) {
	c := serve(t, t.TempDir())
	for host, want := range map[string]int{"localhost:9000": 200, "[::1]:8080": 200, "127.0.0.1": 200, "site.invalid:8080": 403, "localhost.invalid": 403} {
		if got := c.request(http.MethodGet, host, "/"); got.status != want {
			t.Errorf("as %s it gives %d", host, got.status)
		}
	}
}

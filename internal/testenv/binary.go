package testenv

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// Binary returns the path of the faultline command, built from this source tree.
// Test packages share one file, so that it is linked once and not once each.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := buildOnce()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var buildOnce = sync.OnceValues(func() (string, error) {
	// Every user is root in a user namespace of their own; only its map tells them apart.
	ids, _ := os.ReadFile("/proc/self/uid_map")
	tree := sha256.Sum256(append(ids, Root()...))
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("faultline-test-%d-%x", os.Getuid(), tree[:6]))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	// go test reuses a result until something that the test itself has read changes.
	for _, sources := range []string{"checkers", "cmd", "harness", "internal", "nodes", "workloads"} {
		if err := filepath.WalkDir(filepath.Join(Root(), sources), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	path := filepath.Join(dir, "faultline")
	build := exec.Command("go", "build", "-o", path, "./cmd/faultline")
	build.Dir = Root()
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building faultline: %w\n%s", err, output)
	}
	return path, nil
})

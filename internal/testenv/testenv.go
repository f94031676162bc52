// Package testenv lets a test ask for what it needs from the machine. A missing
// need skips the test, except in CI, which installs everything and so fails it.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// InCI reports whether the machine is meant to have everything.
func InCI() bool { return os.Getenv("FAULTLINE_CI") != "" }

// Need skips or fails the test if problem is not nil.
func Need(t testing.TB, what string, problem error) {
	t.Helper()
	if problem == nil {
		return
	}
	if InCI() {
		t.Fatalf("CI must provide %s: %v", what, problem)
	}
	t.Skipf("needs %s: %v", what, problem)
}

// Program returns the path of a program that the test needs.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		// Debian leaves /usr/sbin off an ordinary user's PATH.
		if sbin, sbinErr := exec.LookPath(filepath.Join("/usr/sbin", name)); sbinErr == nil {
			return sbin
		}
	}
	Need(t, name, err)
	return path
}

// PythonDir returns the folder of the real python3, to put first on PATH: a version
// manager's shim can take seconds to start on a busy machine.
var PythonDir = sync.OnceValues(func() (string, error) {
	path, err := exec.Command("python3", "-c", "import sys; assert sys.version_info >= (3, 9); print(sys.executable, end='')").Output()
	return filepath.Dir(string(path)), err
})

// Python returns PythonDir to a test that needs it.
func Python(t testing.TB) string {
	t.Helper()
	dir, err := PythonDir()
	Need(t, "Python 3.9 or later", err)
	return dir
}

// startDir is the folder of the package under test, noted before any test can leave it.
var startDir, _ = os.Getwd()

// Root returns the top folder of the source tree. It does not go by the paths in the
// binary, which -trimpath removes.
func Root() string {
	dir := startDir
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}

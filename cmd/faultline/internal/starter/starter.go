// Package starter holds the test files that `faultline init` writes: the recipes for real
// servers, and a first test with a small server that needs nothing installed.
package starter

import (
	_ "embed"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/internal/spec"
)

//go:embed test.yaml
var testFile []byte

// Write writes the first test, unless something is at path already.
func Write(path string) error { return WriteTest(path, testFile) }

// WriteTest writes a test file, unless something is at path already.
func WriteTest(path string, content []byte) error {
	return writeNew(path, content, 0o644, "give another name")
}

func writeNew(path string, content []byte, mode fs.FileMode, remedy string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return spec.Blame("", err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return spec.Errorf("", "%s exists already, and is left as it is; %s", path, remedy)
	}
	if err != nil {
		return spec.Blame("", err)
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Close())
}

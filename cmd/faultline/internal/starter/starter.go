// Package starter holds the test file that `faultline init` writes, and the small
// server that lets it run with nothing else installed.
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

// Write writes the test file, unless something is at path already.
func Write(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return spec.Blame("", err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return spec.Errorf("", "%s exists already, and is left as it is; give another name", path)
	}
	if err != nil {
		return spec.Blame("", err)
	}
	_, err = file.Write(testFile)
	return errors.Join(err, file.Close())
}

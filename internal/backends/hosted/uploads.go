package hosted

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
)

// FindCommand looks for a program on the controller's PATH, and among the
// administrator's programs. The hosts may have it even if the controller does not.
func FindCommand(name string) backend.Upload {
	upload := backend.Upload{Command: name}
	for _, candidate := range []string{name, "/usr/local/sbin/" + name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			upload.Path, _ = filepath.Abs(path)
			break
		}
	}
	return upload
}

// FindFiles finds each file or folder, or else the program of that name. Its
// error blames the list's key in the test file.
func FindFiles(key string, paths []spec.Path) ([]backend.Upload, error) {
	var uploads []backend.Upload
	for i, path := range paths {
		upload, err := findFile(string(path))
		if err != nil {
			return nil, spec.Blame(key+"."+strconv.Itoa(i+1), err)
		}
		if !slices.Contains(uploads, upload) {
			uploads = append(uploads, upload)
		}
	}
	return uploads, nil
}

func findFile(path string) (backend.Upload, error) {
	_, err := os.Stat(path)
	if err == nil {
		path, err = filepath.Abs(path)
		return backend.Upload{Path: path}, err
	}
	if filepath.Base(path) == path {
		if command := FindCommand(path); command.Path != "" {
			return command, nil
		}
		return backend.Upload{}, fmt.Errorf("%q is neither beside the test file nor a program on PATH", path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("the file %s does not exist", path)
	}
	return backend.Upload{}, err
}

// CheckUploads refuses two uploads that would have one name on a host.
func CheckUploads(uploads []backend.Upload) error {
	byName := map[string]string{}
	for _, upload := range uploads {
		name := filepath.Base(upload.Path)
		if other, taken := byName[name]; taken && upload.Path != "" {
			return fmt.Errorf("%s and %s would both be %s on a host; rename one", other, upload.Path, name)
		}
		byName[name] = upload.Path
	}
	return nil
}

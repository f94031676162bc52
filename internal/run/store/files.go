package store

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strconv"

	"github.com/faultline/faultline/internal/spec"
)

const (
	filesDir = "files"
	// maxKeptBytes is enough for a script or a small binary, and keeps servers out.
	maxKeptBytes = 16 << 20
)

// keptPaths returns the paths of the files that the nodes run or read. The
// backends' settings and the fields tagged keep:"false" are left out, as they name secrets.
func keptPaths(test *spec.Test) []*spec.Path {
	var paths []*spec.Path
	var walk func(reflect.Value)
	walk = func(v reflect.Value) {
		switch {
		case v.Type() == reflect.TypeFor[spec.Path]() && v.CanSet():
			paths = append(paths, v.Addr().Interface().(*spec.Path))
		case (v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface) && !v.IsNil():
			walk(v.Elem())
		case v.Kind() == reflect.Struct:
			for i := range v.NumField() {
				if v.Type().Field(i).Tag.Get("keep") != "false" {
					walk(v.Field(i))
				}
			}
		case v.Kind() == reflect.Slice:
			for i := range v.Len() {
				walk(v.Index(i))
			}
		}
	}
	walk(reflect.ValueOf(test.Program))
	walk(reflect.ValueOf(test.Server))
	return paths
}

// Files returns the files that the test's nodes run or read.
func Files(test spec.Test) []string {
	var files []string
	for _, path := range keptPaths(&test) {
		files = append(files, string(*path))
	}
	return files
}

func keptCopy(dir string, position int, path spec.Path) string {
	return filepath.Join(dir, filesDir, strconv.Itoa(position+1), filepath.Base(string(path)))
}

// keepFiles copies the test's small files, so that the folder replays on a
// machine that lacks them.
func keepFiles(dir string, test spec.Test) error {
	for i, path := range keptPaths(&test) {
		info, err := os.Stat(string(*path))
		if err != nil || !filepath.IsAbs(string(*path)) || !info.Mode().IsRegular() || info.Size() > maxKeptBytes {
			continue
		}
		data, err := os.ReadFile(string(*path))
		if err != nil {
			return err
		}
		kept := keptCopy(dir, i, *path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(kept), 0o755), os.WriteFile(kept, data, info.Mode().Perm())); err != nil {
			return err
		}
	}
	return nil
}

// useKeptFiles points the test at the folder's copy of each file that is gone.
// One that is still there is preferred, so that a replay can try a fix.
func useKeptFiles(dir string, test *spec.Test) {
	for i, path := range keptPaths(test) {
		if _, err := os.Stat(string(*path)); err == nil {
			continue
		}
		if kept, err := filepath.Abs(keptCopy(dir, i, *path)); err == nil {
			if _, err := os.Stat(kept); err == nil {
				*path = spec.Path(kept)
			}
		}
	}
}

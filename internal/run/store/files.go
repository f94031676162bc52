package store

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"

	"github.com/faultline/faultline/internal/spec"
)

const (
	filesDir = "files"
	// maxKeptBytes is enough for a script or a small binary, and keeps servers out.
	maxKeptBytes = 16 << 20
)

// A keptPath is a place in the test that names a file.
type keptPath struct {
	path *spec.Path
	// script says that the file may import modules from its folder.
	script bool
}

// keptPaths returns the files that the nodes and the clients run or read. The
// backends' settings and the fields tagged keep:"false" are left out, as they name secrets.
func keptPaths(test *spec.Test) []keptPath {
	var paths []keptPath
	var walk func(v reflect.Value, keep string)
	walk = func(v reflect.Value, keep string) {
		switch {
		case keep == "false":
		case v.Type() == reflect.TypeFor[spec.Path]() && v.CanSet():
			paths = append(paths, keptPath{v.Addr().Interface().(*spec.Path), keep == "modules"})
		case v.Type() == reflect.TypeFor[spec.Argument]() && v.CanSet():
			if argument := v.Addr().Interface().(*spec.Argument); argument.IsScript() && filepath.IsAbs(v.String()) {
				paths = append(paths, keptPath{(*spec.Path)(argument), true})
			}
		case (v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface) && !v.IsNil():
			walk(v.Elem(), keep)
		case v.Kind() == reflect.Struct:
			for i := range v.NumField() {
				walk(v.Field(i), v.Type().Field(i).Tag.Get("keep"))
			}
		case v.Kind() == reflect.Slice:
			for i := range v.Len() {
				walk(v.Index(i), keep)
			}
		}
	}
	walk(reflect.ValueOf(test.Program), "")
	walk(reflect.ValueOf(test.Server), "")
	return paths
}

// Files returns the files that the test's nodes run or read.
func Files(test spec.Test) []string {
	var files []string
	for _, kept := range keptPaths(&test) {
		files = append(files, string(*kept.path))
	}
	return files
}

func keptCopy(dir string, position int, path spec.Path) string {
	return filepath.Join(dir, filesDir, strconv.Itoa(position+1), filepath.Base(string(path)))
}

// keepFiles copies the test's small files, so that the folder replays on a
// machine that lacks them.
func keepFiles(dir string, test spec.Test) error {
	for i, kept := range keptPaths(&test) {
		path := string(*kept.path)
		if !filepath.IsAbs(path) {
			continue
		}
		names := []string{filepath.Base(path)}
		if kept.script {
			names = append(names, slices.DeleteFunc(modulesOf(path), func(module string) bool {
				return isSecret(test, filepath.Join(filepath.Dir(path), module))
			})...)
		}
		for _, name := range names {
			if err := copySmall(filepath.Join(filepath.Dir(path), name), filepath.Join(filepath.Dir(keptCopy(dir, i, *kept.path)), name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func isSecret(test spec.Test, path string) bool {
	return test.Server != nil && slices.ContainsFunc(test.Server.SecretFiles, func(secret spec.Path) bool {
		inside, err := filepath.Rel(string(secret), path)
		return err == nil && filepath.IsLocal(inside)
	})
}

func isSmall(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && info.Size() <= maxKeptBytes
}

// copySmall passes over anything but a small file.
func copySmall(from, to string) error {
	info, err := os.Stat(from)
	if err != nil || !isSmall(from) {
		return nil
	}
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(filepath.Dir(to), 0o755), os.WriteFile(to, data, info.Mode().Perm()))
}

// useKeptFiles points the test at the folder's copy of each file that is gone.
// One that is still there is preferred, so that a replay can try a fix.
func useKeptFiles(dir string, test *spec.Test) {
	for i, place := range keptPaths(test) {
		path := place.path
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

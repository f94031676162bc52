package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// maxModules keeps a script that lies in a large project from bringing all of it along.
const maxModules = 500

// modulesOf returns the source files that a script may import from its own folder, as
// paths relative to that folder.
//
// It knows no language's syntax. A file with the script's ending counts if its name is
// a word of the script or of another module, and so do all such files in a folder that
// is named so. For client.py, `from wire import frames` brings wire.py or wire/*.py.
func modulesOf(script string) []string {
	dir, ending := filepath.Dir(script), filepath.Ext(script)
	unnamed, _ := os.ReadDir(dir)
	found := []string{filepath.Base(script)}
	for next := 0; next < len(found) && ending != ""; next++ {
		path := filepath.Join(dir, found[next])
		if !isSmall(path) {
			continue
		}
		source, _ := os.ReadFile(path) // copying it will say why it cannot be read
		words := strings.FieldsFunc(string(source), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '-' })
		unnamed = slices.DeleteFunc(unnamed, func(entry os.DirEntry) bool {
			if !slices.Contains(words, strings.TrimSuffix(entry.Name(), ending)) || entry.Name() == found[0] {
				return false
			}
			_ = fs.WalkDir(os.DirFS(dir), entry.Name(), func(path string, file fs.DirEntry, err error) error {
				if len(found) > maxModules {
					return fs.SkipAll
				}
				if err == nil && !file.IsDir() && filepath.Ext(path) == ending {
					found = append(found, filepath.FromSlash(path))
				}
				return nil // what cannot be read cannot be imported either
			})
			return true
		})
	}
	return found[1:]
}

package deploy

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
)

// File is one file or folder to put on a host.
type File struct {
	Source string // on the controller
	Target string // on the host
	Info   fs.FileInfo
}

// Executable reports whether a file may be a program.
func (f File) Executable() bool { return !f.Info.IsDir() && f.Mode()&0o111 != 0 }

// Mode returns the file's permissions on the host.
func (f File) Mode() fs.FileMode {
	if runtime.GOOS == "windows" { // it does not mark programs
		return 0o755
	}
	return f.Info.Mode().Perm() | 0o400
}

// List returns a file, or a folder followed by all that it holds, as it is to
// appear at target. Links are followed, since what they name may not be on the host.
func List(source, target string) ([]File, error) { return list(source, target, nil) }

func list(source, target string, parents []fs.FileInfo) ([]File, error) {
	info, err := os.Stat(source)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot upload: %w", err)
	case info.Mode().IsRegular():
		return []File{{source, target, info}}, nil
	case !info.IsDir():
		return nil, fmt.Errorf("cannot upload %s: it is neither a file nor a folder", source)
	case slices.ContainsFunc(parents, func(parent fs.FileInfo) bool { return os.SameFile(parent, info) }):
		return nil, fmt.Errorf("cannot upload %s: it links to a folder that holds it", source)
	}
	entries, err := os.ReadDir(source)
	if err != nil {
		return nil, fmt.Errorf("cannot upload: %w", err)
	}
	files := []File{{source, target, info}}
	for _, entry := range entries {
		inside, err := list(filepath.Join(source, entry.Name()), path.Join(target, entry.Name()), append(parents, info))
		if err != nil {
			return nil, err
		}
		files = append(files, inside...)
	}
	return files, nil
}

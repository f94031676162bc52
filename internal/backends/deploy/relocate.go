package deploy

import (
	"bytes"
	"debug/elf"
	"fmt"
	"os"
	"strconv"
)

// Relocate returns a copy of a program that takes its loader and libraries from
// dir, and the controller's files to put there, by their new paths. The copy runs
// in any image, whatever C library that has, and needs no variable that would
// leak to the programs it starts. The new names overwrite the old ones in place,
// so dir must be very short.
func (p Program) Relocate(dir string) (image []byte, files map[string]string, err error) {
	image, err = os.ReadFile(p.Path)
	if err != nil || p.Loader == "" {
		return image, nil, err
	}
	libraries, err := p.Libraries()
	if err != nil {
		return nil, nil, err
	}
	binary, err := elf.NewFile(bytes.NewReader(image))
	if err != nil {
		return nil, nil, err
	}
	needed, err := binary.ImportedLibraries()
	names := binary.Section(".dynstr")
	if err != nil || names == nil {
		return nil, nil, fmt.Errorf("cannot read which libraries %s needs; %s", p.Path, HowToBuild(p.Arch))
	}
	files = map[string]string{}
	move := func(region []byte, name, source string) bool {
		target := dir + "/" + strconv.Itoa(len(files))
		old := []byte(name + "\x00")
		if !bytes.Contains(region, old) || len(target) > len(name) {
			return false
		}
		// Go's linker writes a library's name again for the versions that it needs.
		copy(region, bytes.ReplaceAll(region, old, append([]byte(target), make([]byte, len(old)-len(target))...)))
		files[target] = source
		return true
	}
	loader := loaderSegment(binary)
	moved := move(image[loader.Off:loader.Off+loader.Filesz], p.Loader, p.Loader)
	for _, name := range needed {
		if source, listed := libraries[name]; listed { // the loader itself is not
			moved = moved && move(image[names.Offset:names.Offset+names.Size], name, source)
		}
	}
	if !moved {
		return nil, nil, fmt.Errorf("cannot move the libraries of %s; %s", p.Path, HowToBuild(p.Arch))
	}
	return image, files, nil
}

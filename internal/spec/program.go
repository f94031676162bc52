package spec

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// Program is a node that speaks JSON lines on its standard input and output.
type Program struct {
	Bin      Path     `yaml:"bin" required:"true" doc:"The program."`
	Args     []string `yaml:"args,omitempty,flow" doc:"Its arguments."`
	Files    []Path   `yaml:"files,omitempty" doc:"Further files to put beside it on each host."`
	Stream   bool     `yaml:"stream,omitempty" doc:"Carry its messages reliably and in order, like TCP, not like UDP."`
	Lockstep bool     `yaml:"lockstep,omitempty" doc:"It speaks the lockstep extension, so sim can run it in virtual time."`
}

// ProgramPath returns the Path of a program that a command line names. A bare
// name that is not in this folder is left to be found on PATH.
func ProgramPath(name string) (Path, error) {
	if !isFile(name) && filepath.Base(name) == name {
		if _, err := exec.LookPath(name); err == nil {
			return Path(name), nil
		}
	}
	path, err := filepath.Abs(name)
	return Path(path), err
}

// SetArgs takes the arguments from a command line. A node runs in a folder of its
// own, so a file that one names by a relative path, such as a script, is put there.
func (p *Program) SetArgs(args []string) {
	p.Args = slices.Clone(args)
	for i, arg := range args {
		if path, err := filepath.Abs(arg); err == nil && !filepath.IsAbs(arg) && isFile(arg) {
			if p.Args[i] = filepath.Base(arg); !slices.Contains(p.Files, Path(path)) {
				p.Files = append(slices.Clip(p.Files), Path(path))
			}
		}
	}
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

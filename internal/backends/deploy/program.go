// Package deploy finds out what it takes to run the controller's programs on
// another host: which files, for which processor, with which libraries.
package deploy

import (
	"bufio"
	"bytes"
	"cmp"
	"debug/elf"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"regexp"
	"runtime"
	"strings"
)

// Program is what a file's first bytes say about how to run it.
type Program struct {
	Path string
	// Arch is the processor of a Linux binary, by Go's name. It is empty for any other file.
	Arch string
	// Foreign is the system of a binary that is not for Linux.
	Foreign string
	// Loader is the loader of a dynamically linked binary.
	Loader string
	// Interpreter is a script's first line, in words.
	Interpreter []string
}

// Inspect reads the start of a file.
func Inspect(name string) (Program, error) {
	p := Program{Path: name}
	file, err := os.Open(name)
	if err != nil {
		return p, err
	}
	defer file.Close()
	binary, err := elf.NewFile(file)
	if err != nil {
		line, _ := bufio.NewReader(io.LimitReader(file, 256)).ReadString('\n')
		if command, isScript := strings.CutPrefix(line, "#!"); isScript {
			p.Interpreter = strings.Fields(command)
		} else if strings.HasPrefix(line, "\xcf\xfa\xed\xfe") {
			p.Foreign = "macOS"
		} else if strings.HasPrefix(line, "MZ\x90\x00") {
			p.Foreign = "Windows"
		}
		return p, nil
	}
	p.Arch = cmp.Or(elfArchs[binary.Machine], binary.Machine.String())
	if segment := loaderSegment(binary); segment != nil {
		loader, err := io.ReadAll(segment.Open())
		p.Loader = string(bytes.TrimRight(loader, "\x00"))
		return p, err
	}
	return p, nil
}

func loaderSegment(binary *elf.File) *elf.Prog {
	for _, segment := range binary.Progs {
		if segment.Type == elf.PT_INTERP {
			return segment
		}
	}
	return nil
}

var elfArchs = map[elf.Machine]string{
	elf.EM_X86_64: "amd64", elf.EM_AARCH64: "arm64", elf.EM_386: "386", elf.EM_ARM: "arm",
	elf.EM_RISCV: "riscv64", elf.EM_PPC64: "ppc64le", elf.EM_S390: "s390x", elf.EM_LOONGARCH: "loong64",
}

// Arch turns what uname -m prints into Go's name for the processor.
func Arch(machine string) string {
	if strings.HasPrefix(machine, "armv") {
		return "arm"
	}
	return cmp.Or(map[string]string{"x86_64": "amd64", "aarch64": "arm64", "i686": "386", "loongarch64": "loong64"}[machine], machine)
}

// Agent picks the faultline binary for hosts of an architecture: the one that the
// user gave, or else the controller's own.
func Agent(given, own, arch string) (Program, error) {
	p, err := Inspect(cmp.Or(given, own))
	if err != nil {
		return p, fmt.Errorf("cannot read the agent: %w", err)
	}
	if p.Arch == arch {
		return p, nil
	}
	problem := fmt.Sprintf("this faultline is built for %s/%s", runtime.GOOS, runtime.GOARCH)
	if given != "" {
		problem = given + " is not built for that"
	}
	return p, fmt.Errorf("the hosts are linux/%s, and %s; %s", arch, problem, HowToBuild(arch))
}

// HowToBuild says how to get an agent that runs on any Linux host of an architecture.
func HowToBuild(arch string) string {
	return fmt.Sprintf("take the release for linux/%[1]s, or build one in faultline's source folder, and pass it as --agent:\n"+
		"  CGO_ENABLED=0 GOOS=linux GOARCH=%[1]s go build -o faultline-linux-%[1]s ./cmd/faultline", arch)
}

// CheckArch refuses a binary that hosts of an architecture cannot run.
func (p Program) CheckArch(arch string) error {
	if p.Foreign != "" {
		return fmt.Errorf("%s is built for %s, and the hosts are linux/%s", p.Path, p.Foreign, arch)
	}
	if p.Arch != "" && p.Arch != arch && (p.Arch != "386" || arch != "amd64") {
		return fmt.Errorf("%s is built for %s, and the hosts are %s", p.Path, p.Arch, arch)
	}
	return nil
}

// CheckUpload refuses an upload that is such a binary.
func CheckUpload(name, arch string) error {
	p, err := Inspect(name)
	if err != nil {
		return fmt.Errorf("cannot upload: %w", err)
	}
	return p.CheckArch(arch)
}

var listedLibrary = regexp.MustCompile(`(?m)^\t(.+?) => (/.*) \(0x[0-9a-f]+\)$`)

// Libraries returns the files that the loader links into a program, by the names
// that the program knows them by.
func (p Program) Libraries() (map[string]string, error) {
	libraries := map[string]string{}
	if p.Loader == "" {
		return libraries, nil
	}
	// Only the loader knows its own rules of search. It lists without running the program.
	listing, err := exec.Command(p.Loader, "--list", p.Path).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("cannot find the libraries of %s: %w: %s", p.Path, err, bytes.TrimSpace(listing))
	}
	for _, match := range listedLibrary.FindAllStringSubmatch(string(listing), -1) {
		libraries[match[1]] = path.Clean(match[2])
	}
	return libraries, nil
}

package docker

import (
	"archive/tar"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/backends/deploy"
)

// tools are the controller's programs that an image built from nothing gets, so
// that start commands and scripts work there as they do on the local backend.
var tools = []string{
	"sh", "bash", "env", "awk", "basename", "cat", "chmod", "cp", "cut", "date", "dirname", "grep", "head",
	"ln", "ls", "mkdir", "mv", "rm", "sed", "seq", "sleep", "tail", "tee", "test", "touch", "tr", "true",
}

// A layer is the files that a run adds to its image.
type layer struct {
	arch     string
	entries  map[string]entry // by path in the image
	programs []deploy.Program
	scripts  []deploy.Program // only those that the test names
}

// An entry's content is a file on the controller, or else data.
type entry struct {
	mode   fs.FileMode
	source string
	data   []byte
	link   string
	// uid and gid are the owner, who is root but for a copy.
	uid, gid int
}

func newLayer(agent deploy.Program) (*layer, error) {
	binary, libraries, err := agent.Relocate(agentLibs)
	if err != nil {
		return nil, err
	}
	l := &layer{arch: agent.Arch, entries: map[string]entry{agentPath: {mode: 0o755, data: binary}}}
	for target, source := range libraries {
		l.entries[target] = entry{mode: 0o755, source: source}
	}
	return l, nil
}

func (l *layer) addUpload(source, target string) error {
	files, err := deploy.List(source, target)
	if err != nil {
		return err
	}
	for _, file := range files {
		l.entries[file.Target] = entry{mode: file.Info.Mode().Type() | file.Mode(), source: file.Source}
		if !file.Executable() {
			continue
		}
		program, err := deploy.Inspect(file.Source)
		if err != nil {
			return err
		}
		named := file.Source == source
		if err := program.CheckArch(l.arch); err == nil {
			l.programs = append(l.programs, program)
		} else if named {
			return err
		}
		if named && len(program.Interpreter) > 0 {
			l.scripts = append(l.scripts, program)
		}
	}
	return nil
}

// addCopy adds a file or a folder with its modes and owners, as a bind mount would show it.
func (l *layer) addCopy(source, target string) error {
	files, err := deploy.List(source, target)
	for _, file := range files {
		added := entry{mode: file.Info.Mode().Type() | file.Mode(), source: file.Source}
		if header, err := tar.FileInfoHeader(file.Info, ""); err == nil {
			added.uid, added.gid = header.Uid, header.Gid
		}
		l.entries[file.Target] = added
	}
	return err
}

// accounts returns the names and ids in the controller's /etc/passwd or /etc/group, so
// that a node can run as the user whom its package made. Each is written out by format.
func accounts(file, root, format string, ids int) []byte {
	all := []byte(root)
	content, _ := os.ReadFile(file)
	for line := range strings.Lines(string(content)) {
		if fields := strings.Split(line, ":"); len(fields) > 2+ids && fields[2] != "0" && !strings.HasPrefix(line, "#") {
			all = fmt.Appendf(all, format, fields[0], strings.Join(fields[2:2+ids], ":"))
		}
	}
	return all
}

// addSystem adds what the uploads need in an image that has nothing else, and
// returns the folders of their libraries.
func (l *layer) addSystem() ([]string, error) {
	maps.Copy(l.entries, map[string]entry{
		"/tmp":        {mode: fs.ModeDir | fs.ModeSticky | 0o777},
		"/root":       {mode: fs.ModeDir | 0o700},
		"/usr/bin":    {mode: fs.ModeSymlink | 0o777, link: "../bin"},
		"/etc/passwd": {mode: 0o644, data: accounts("/etc/passwd", "root:x:0:0:root:/root:/bin/sh\n", "%s:x:%s::/tmp:/bin/sh\n", 2)},
		"/etc/group":  {mode: 0o644, data: accounts("/etc/group", "root:x:0:\n", "%s:x:%s:\n", 1)},
	})
	if len(l.programs) > 0 {
		l.addTools()
	}
	for _, script := range l.scripts {
		interpreter := path.Base(script.Interpreter[0])
		if interpreter == "env" {
			interpreter = script.Interpreter[len(script.Interpreter)-1]
		}
		if _, present := l.entries["/bin/"+interpreter]; !present {
			return nil, fmt.Errorf("%s needs %s; name an image that has it, as docker.image in the test file", script.Path, interpreter)
		}
	}
	dirs := map[string]bool{}
	for _, program := range l.programs {
		libraries, err := program.Libraries()
		if err != nil {
			return nil, err
		}
		for _, library := range libraries {
			l.entries[library], dirs[path.Dir(library)] = entry{mode: 0o755, source: library}, true
		}
		if program.Loader != "" {
			l.entries[program.Loader] = entry{mode: 0o755, source: program.Loader}
		}
	}
	return slices.Sorted(maps.Keys(dirs)), nil
}

func (l *layer) addTools() {
	for _, name := range tools {
		source, _ := exec.LookPath(name)
		if program, err := deploy.Inspect(source); err == nil && program.Arch == l.arch {
			l.entries["/bin/"+name] = entry{mode: 0o755, source: source}
			l.programs = append(l.programs, program)
		}
	}
}

// archive streams the layer as a tar file.
func (l *layer) archive() io.ReadCloser {
	reader, writer := io.Pipe()
	go func() {
		archive := tar.NewWriter(writer)
		for _, name := range slices.Sorted(maps.Keys(l.entries)) {
			if err := l.entries[name].write(archive, name[1:]); err != nil {
				writer.CloseWithError(err)
				return
			}
		}
		writer.CloseWithError(archive.Close())
	}()
	return reader
}

func (e entry) write(archive *tar.Writer, name string) error {
	header := &tar.Header{Name: name, Mode: int64(e.mode.Perm()), Size: int64(len(e.data)), Linkname: e.link, Uid: e.uid, Gid: e.gid}
	if e.mode&fs.ModeSticky != 0 {
		header.Mode |= 0o1000
	}
	switch {
	case e.mode.IsDir():
		header.Typeflag = tar.TypeDir
	case e.link != "":
		header.Typeflag = tar.TypeSymlink
	case e.source != "":
		return copyFile(archive, header, e.source)
	}
	if err := archive.WriteHeader(header); err != nil {
		return err
	}
	_, err := archive.Write(e.data)
	return err
}

func copyFile(archive *tar.Writer, header *tar.Header, source string) error {
	file, err := os.Open(source)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	header.Size, header.ModTime = info.Size(), info.ModTime()
	if err := archive.WriteHeader(header); err != nil {
		return err
	}
	_, err = io.Copy(archive, file)
	return err
}

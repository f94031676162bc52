package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// module is the public part of a module, as the installed Go compiles it.
type module struct {
	path     string
	packages []*types.Package
	// importer also finds everything that those packages import.
	importer types.Importer
}

func goList(dir, format string, args ...string) ([]string, error) {
	command := exec.Command("go", append([]string{"list", "-f", format}, args...)...)
	command.Dir, command.Stderr = dir, os.Stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' || r == '\r' }), nil
}

func load(dir string) (m module, err error) {
	paths, err := goList(dir, "{{.Path}}", "-m")
	if err != nil {
		return m, err
	}
	public, err := goList(dir, `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	if err != nil {
		return m, err
	}
	public = slices.DeleteFunc(public, func(path string) bool {
		return strings.Contains(path+"/", "/internal/") || strings.Contains(path, "/examples/")
	})
	compiled, err := goList(dir, "{{.ImportPath}} {{.Export}}", append([]string{"-export", "-deps"}, public...)...)
	if err != nil {
		return m, err
	}
	exportFiles := map[string]string{}
	for _, line := range compiled {
		path, file, _ := strings.Cut(line, " ")
		exportFiles[path] = file
	}
	m.path = paths[0]
	m.importer = importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		if exportFiles[path] == "" {
			return nil, fmt.Errorf("no public package uses %s any more", path)
		}
		return os.Open(exportFiles[path])
	})
	for _, path := range public {
		loaded, err := m.importer.Import(path)
		if err != nil {
			return m, err
		}
		m.packages = append(m.packages, loaded)
	}
	return m, nil
}

// Package server runs any server on real hosts, as a test file describes it.
package server

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients"
	"github.com/faultline/faultline/internal/text"
)

type server struct {
	*spec.Server
	test    spec.Test
	secrets templates.Secrets
	// files are the templated files, by their paths in the working folder.
	files map[string]templatedFile
}

type templatedFile struct {
	key      string
	template *templates.Template
}

// System returns the system that runs a test's server. Every error is a *spec.Error.
func System(test spec.Test) (hosted.System, error) {
	s := &server{Server: test.Server, test: test, files: map[string]templatedFile{}}
	system := hosted.System{Hide: s.secrets.Hide, Install: s.install}
	for _, pattern := range s.LogPatterns {
		system.LogPatterns = append(system.LogPatterns, string(pattern))
	}
	if err := cmp.Or(clients.Check(s.Client, test.Workload), s.readTemplates()); err != nil {
		return system, err
	}
	files, err := hosted.FindFiles("server.files", s.Files)
	secretFiles, secretErr := hosted.FindFiles("server.secret-files", s.SecretFiles)
	if err := cmp.Or(err, secretErr); err != nil {
		return system, err
	}
	system.Uploads = append(files, secretFiles...)
	for _, file := range system.Uploads {
		system.Files = append(system.Files, file.Path)
	}
	system.Uploads, err = s.withPrograms(system.Uploads)
	return system, cmp.Or(err, spec.Blame("server.files", hosted.CheckUploads(system.Uploads)))
}

// withPrograms adds the programs that the commands name.
func (s *server) withPrograms(uploads []backend.Upload) ([]backend.Upload, error) {
	commands := s.Commands()
	for _, key := range slices.Sorted(maps.Keys(commands)) {
		command, err := commands[key].Parse()
		if err != nil {
			return nil, spec.Blame("server."+key, err)
		}
		for i, name := range command.Programs() {
			listed := slices.IndexFunc(uploads, func(u backend.Upload) bool { return cmp.Or(u.Command, filepath.Base(u.Path)) == name })
			if strings.Contains(name, "/") || listed >= 0 {
				continue
			}
			// Only the first is sure to be a program, and another machine may have it.
			switch found := hosted.FindCommand(name); {
			case found.Path != "":
				uploads = append(uploads, found)
			case i > 0:
			case s.test.On == spec.OnLocal && len(s.Setup) == 0:
				return nil, spec.Errorf("server."+key, "the program %q is not on PATH; install it, or list it under files and write ./%[1]s", name)
			default:
				uploads = append(uploads, found)
			}
		}
	}
	return uploads, nil
}

func (s *server) readTemplates() error {
	for name, source := range s.Config {
		template, err := source.Parse()
		if err != nil {
			return spec.Blame("server.config."+name, err)
		}
		s.files[name] = templatedFile{"server.config." + name, template}
	}
	for i, path := range s.Templates {
		key := "server.templates." + strconv.Itoa(i+1)
		source, err := readTemplate(string(path))
		if err != nil {
			return spec.Blame(key, err)
		}
		template, err := source.Parse()
		if err != nil {
			return &spec.Error{File: string(path), Err: err}
		}
		s.files[filepath.Base(string(path))] = templatedFile{key, template}
	}
	return nil
}

// readTemplate gives the text as the hosts, which run Linux, expect it.
func readTemplate(path string) (spec.Template, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(text.UTF8(file), spec.MaxFileBytes+1))
	if len(data) > spec.MaxFileBytes {
		err = fmt.Errorf("%s is over the limit of %d MiB for a template; list it under files", path, spec.MaxFileBytes>>20)
	}
	return spec.Template(strings.ReplaceAll(string(data), "\r\n", "\n")), err
}

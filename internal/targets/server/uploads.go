package server

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/spec"
)

// findUploads finds the role's files, and the programs that its commands name.
func (s *server) findUploads(r *role) error {
	files, err := hosted.FindFiles(r.Key("files"), r.Files)
	secretFiles, secretErr := hosted.FindFiles(r.Key("secret-files"), r.SecretFiles)
	if err := cmp.Or(err, secretErr); err != nil {
		return err
	}
	uploads := append(files, secretFiles...)
	for _, file := range uploads {
		r.hosted.Files = append(r.hosted.Files, file.Path)
	}
	if r.hosted.Uploads = uploads; r.RunsImage() {
		return nil // an image that runs as it is gets no program that the test has not listed
	}
	commands := map[string]spec.Command{}
	for key, command := range r.Commands() {
		commands[r.Key(key)] = command
	}
	if r.TakesFaults() {
		maps.Copy(commands, customCommands(s.test))
	}
	// On local nothing is uploaded, so a missing program is certain, unless an earlier
	// command installs it or the test has a PATH of its own.
	mustExist := s.test.On == spec.OnLocal && len(r.Setup)+len(r.Install) == 0 && r.Env["PATH"] == ""
	r.hosted.Uploads, err = withPrograms(uploads, commands, mustExist)
	return err
}

// withPrograms adds the programs that commands name. The commands are by their keys in the test file.
func withPrograms(uploads []backend.Upload, commands map[string]spec.Command, mustExist bool) ([]backend.Upload, error) {
	for _, key := range slices.Sorted(maps.Keys(commands)) {
		command, err := commands[key].Parse()
		if err != nil {
			return nil, spec.Blame(key, err)
		}
		for i, name := range command.Programs() {
			listed := slices.ContainsFunc(uploads, func(u backend.Upload) bool { return cmp.Or(u.Command, filepath.Base(u.Path)) == name })
			if strings.Contains(name, "/") || listed {
				continue
			}
			// Only the first is sure to be a program, and another machine may have it.
			switch found := hosted.FindCommand(name); {
			case found.Path != "":
				uploads = append(uploads, found)
			case i > 0:
			case mustExist:
				return nil, spec.Errorf(key, "the program %q is not on PATH; install it, or list it under files and write ./%[1]s", name)
			default:
				uploads = append(uploads, found)
			}
		}
	}
	return uploads, nil
}

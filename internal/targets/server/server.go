// Package server runs any server on real hosts, as a test file describes it.
//
// System checks the test and finds the files that it needs, role by role; a test
// without roles has one. Each node then gets a driver, which fills in the role's
// templates for that node and has the node's agent run the results.
package server

import (
	"cmp"
	"errors"
	"fmt"
	"io"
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
	test    spec.Test
	secrets templates.Secrets
	roles   []*role
}

// A role is a spec.Role that is ready to run.
type role struct {
	spec.Role
	hosted hosted.Role
	// files are the templated files, by their paths: in the working folder, or for a copy, absolute.
	files map[string]templatedFile
	// started and ready are reached when all the role's founders are. Other roles may wait for them.
	started, ready *milestone
}

type templatedFile struct {
	key      string
	template *templates.Template
}

// System returns the system that runs a test's server. Every error is a *spec.Error.
func System(test spec.Test) (hosted.System, error) {
	s := &server{test: test}
	system := hosted.System{
		Hide: s.secrets.Hide, Install: s.install, Custom: s.runCustomFault, Aliases: map[string][]string{},
		RoleOf: func(node string) *hosted.Role { return &s.roleOf(node).hosted },
	}
	for _, described := range test.Server.ResolvedRoles(nil) {
		r, err := s.prepareRole(described)
		if err != nil {
			return system, err
		}
		s.roles, system.Roles = append(s.roles, r), append(system.Roles, &r.hosted)
		system.Uploads = appendNew(system.Uploads, r.hosted.Uploads...)
		for _, node := range r.NodeNames() {
			system.Aliases[node] = slices.DeleteFunc(append([]string{r.Name}, r.Aliases...), func(alias string) bool { return alias == node })
		}
	}
	return system, spec.Blame("server.files", hosted.CheckUploads(system.Uploads))
}

func appendNew(uploads []backend.Upload, more ...backend.Upload) []backend.Upload {
	for _, upload := range more {
		if !slices.Contains(uploads, upload) {
			uploads = append(uploads, upload)
		}
	}
	return uploads
}

// roleOf gives a node that churn added the first role that takes faults.
func (s *server) roleOf(node string) *role {
	i := slices.IndexFunc(s.roles, func(r *role) bool { return slices.Contains(r.NodeNames(), node) })
	if i < 0 {
		i = slices.IndexFunc(s.roles, func(r *role) bool { return r.TakesFaults() })
	}
	return s.roles[i]
}

func (s *server) prepareRole(described spec.Role) (*role, error) {
	founders := len(described.NodeNames())
	r := &role{Role: described, files: map[string]templatedFile{}, started: newMilestone(founders), ready: newMilestone(founders)}
	r.hosted.User, r.hosted.Private, r.hosted.LogPatterns = r.User, plain(r.Private), plain(r.LogPatterns)
	if r.Name != "" {
		r.hosted.CleanExitAdvice = "If it is meant to run once, give the role " + r.Name + " `job: true`."
	}
	if r.TakesClients() {
		if err := clients.Check(*r.Client, s.test.Workload); err != nil {
			return nil, r.blameClient(err)
		}
	}
	return r, cmp.Or(s.describeContainer(r), r.readTemplates(), s.findUploads(r))
}

// blameClient points a client's error, which names the server's client, at the role's own if it has one.
func (r *role) blameClient(err error) error {
	if mistake, ok := errors.AsType[*spec.Error](err); ok && strings.HasPrefix(mistake.Key, "server.client") {
		mistake.Key = r.Key(strings.TrimPrefix(mistake.Key, "server."))
	}
	return spec.Blame(r.Key("client"), err)
}

func plain[S ~string](values []S) (converted []string) {
	for _, value := range values {
		converted = append(converted, string(value))
	}
	return converted
}

func (r *role) readTemplates() error {
	for name, source := range r.Config {
		key := r.Key("config." + name)
		template, err := source.Parse()
		if err != nil {
			return spec.Blame(key, err)
		}
		r.files[name] = templatedFile{key, template}
	}
	for i, path := range r.Templates {
		key := r.Key("templates." + strconv.Itoa(i+1))
		source, err := readTemplate(string(path))
		if err != nil {
			return spec.Blame(key, err)
		}
		template, err := source.Parse()
		if err != nil {
			return &spec.Error{File: string(path), Err: err}
		}
		r.files[filepath.Base(string(path))] = templatedFile{key, template}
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

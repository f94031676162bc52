package server

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
)

// describeContainer tells the backend what the role's container needs. The other
// backends run a role's own commands and ignore its image, so one test can suit all.
func (s *server) describeContainer(r *role) error {
	hasImage := r.Image != "" || r.Build != nil || s.test.Docker != nil && s.test.Docker.Image != ""
	switch onDocker := s.test.On == spec.OnDocker; {
	case r.RunsImage() && !hasImage:
		return spec.Errorf(r.Key(""), `%sthe key "start" is missing: the command that runs the server (or on docker, name an image to run as it is)`, r.prefix())
	case r.RunsImage() && !onDocker:
		return spec.Errorf(r.Key(""), "%swith no start the image runs as it is, which needs `on: docker`, not %s", r.prefix(), s.test.On)
	case !onDocker && len(r.Copy) > 0:
		return spec.Errorf(r.Key("copy"), "%scopy needs `on: docker`; on %s, list the files under files", r.prefix(), s.test.On)
	case !onDocker:
		return nil
	}
	container := &r.hosted.Role
	container.Server, container.AsIs, container.Image, container.Volumes = true, r.RunsImage(), r.Image, plain(r.Volumes)
	for i, c := range r.Copy {
		key := r.Key("copy." + strconv.Itoa(i+1))
		if c.Text != "" {
			template, err := c.Text.Parse()
			if r.files[string(c.To)] = (templatedFile{key, template}); err != nil {
				return spec.Blame(key, err)
			}
			continue
		}
		from, err := filepath.Abs(string(cmp.Or(c.From, c.Secret)))
		if _, statErr := os.Stat(from); cmp.Or(err, statErr) != nil {
			return spec.Blame(key, cmp.Or(err, statErr))
		}
		container.Copies = append(container.Copies, backend.Copy{From: from, To: string(c.To)})
	}
	var err error
	if r.Build != nil {
		container.Build, err = s.describeBuild(r)
	}
	return err
}

func (r *role) prefix() string {
	if r.Name == "" {
		return ""
	}
	return "role " + r.Name + ": "
}

func (s *server) describeBuild(r *role) (*backend.Build, error) {
	build := &backend.Build{Context: string(r.Build.Context), Dockerfile: r.Build.Dockerfile, Text: r.Build.Text, Target: r.Build.Target, Args: map[string]string{}}
	if info, err := os.Stat(build.Context); err != nil || !info.IsDir() {
		return nil, spec.Errorf(r.Key("build.context"), "%s is not a folder to build from", build.Context)
	}
	for name, source := range r.Build.Args {
		template, err := source.Parse()
		if err == nil && !template.UsesOnly("env", "base64") {
			err = errors.New(`an image is built once for all its nodes, so only {{env "NAME"}} can be filled in`)
		}
		if err == nil {
			build.Args[name], err = template.Text(templates.Values{Secrets: &s.secrets})
		}
		if err != nil {
			return nil, spec.Blame(r.Key("build.args."+name), err)
		}
	}
	return build, nil
}

// addImage has the node run as `docker run` would: the entry point with the command as
// its arguments, in the image's folder, and ready once the image's health check passes.
func (f filler) addImage(s *script, image *backend.Image) error {
	if image == nil {
		return f.blame(f.role.Key(""), errors.New("this host has no image to run"))
	}
	entrypoint, err := f.texts("entrypoint", f.role.Entrypoint)
	command, commandErr := f.texts("command", f.role.Command)
	if err := cmp.Or(err, commandErr); err != nil {
		return err
	}
	// As in Docker, the image's command does not go with another entry point, and [""] means none.
	if len(entrypoint) == 0 {
		if entrypoint = image.Entrypoint; len(command) == 0 {
			command = image.Command
		}
	} else if len(entrypoint) == 1 && entrypoint[0] == "" {
		entrypoint = nil
	}
	dir := cmp.Or(string(f.role.Workdir), image.WorkDir, "/")
	argv := slices.Concat(entrypoint, command)
	if len(argv) == 0 {
		return f.blame(f.role.Key(""), fmt.Errorf("%sthe image has no entry point and no command; give start or command", f.role.prefix()))
	}
	s.processes = []agent.Process{{Argv: argv, Env: f.env, Dir: dir, Daemon: f.role.Daemon}}
	if ready, own := s.commands["ready"]; own && len(f.role.Files)+len(f.role.Templates)+len(f.role.Config) == 0 {
		ready.Dir = dir // it stands for the health check, and the working folder holds nothing for it
		s.commands["ready"] = ready
	} else if !own && image.HealthCheck != nil {
		s.commands["ready"] = agent.Process{Argv: image.HealthCheck, Env: f.env, Dir: dir}
	}
	return nil
}

func (f filler) texts(key string, sources []spec.Template) ([]string, error) {
	filled := make([]string, len(sources))
	for i, source := range sources {
		var err error
		if filled[i], err = f.text(f.role.Key(key+"."+strconv.Itoa(i+1)), source); err != nil {
			return nil, err
		}
	}
	return filled, nil
}

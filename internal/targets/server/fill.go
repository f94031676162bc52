package server

import (
	"maps"
	"slices"
	"strconv"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/wire"
)

// A filler fills in a role's templates for one node.
type filler struct {
	test   *spec.Test
	role   *role
	values templates.Values
	env    []string
}

// A script is all that a node may run, filled in.
type script struct {
	// commands holds every command by its key under the role's, such as "setup.2".
	commands map[string]agent.Process
	// processes are what a start runs.
	processes []agent.Process
	files     []agent.File
}

func (s *server) fillerAt(n *hosted.Node) (filler, error) {
	values := templates.Values{
		Self: s.member(n), WorkDir: n.Agent.Place.WorkDir, DataDir: n.Agent.Place.DataDir,
		Executable: n.Agent.Place.Executable, Joining: !n.Founder, Secrets: &s.secrets,
	}
	for _, other := range n.Hosted() {
		values.Members = append(values.Members, s.member(other))
	}
	return filler{test: &s.test, role: s.roleOf(n.Name)}.with(values)
}

func (s *server) member(n *hosted.Node) templates.Member {
	r := s.roleOf(n.Name)
	member := templates.Member{Name: n.Name, Address: n.Host.Address.String(), Number: n.Number(), Role: r.Name}
	switch {
	case r.Name == "":
	case n.Founder:
		member.Number = slices.Index(r.NodeNames(), n.Name) + 1
	default: // the role's numbers go on from its own founders'
		member.Number += len(r.NodeNames()) - len(s.test.Server.Founders())
	}
	return member
}

// with returns a filler for other values.
func (f filler) with(values templates.Values) (filler, error) {
	f.values = values
	f.env = []string{wire.EnvNode + "=" + values.Self.Name, wire.EnvDataDir + "=" + values.DataDir, wire.EnvBug + "=" + f.test.Bug}
	for _, name := range slices.Sorted(maps.Keys(f.role.Env)) {
		value, err := f.text(f.role.Key("env."+name), f.role.Env[name])
		if err != nil {
			return f, err
		}
		f.env = append(f.env, name+"="+value)
	}
	return f, nil
}

func (f filler) blame(key string, err error) error { return f.test.Source.Locate(spec.Blame(key, err)) }

func (f filler) text(key string, source spec.Template) (filled string, err error) {
	template, err := source.Parse()
	if err == nil {
		filled, err = template.Text(f.values)
	}
	return filled, f.blame(key, err)
}

func (f filler) command(key string, source spec.Command) (agent.Process, error) {
	process := agent.Process{Env: f.env}
	template, err := source.Parse()
	if err == nil {
		process.Argv, err = template.Command(f.values)
	}
	return process, f.blame(key, err)
}

// script fills in everything at once, so that a mistake shows before anything runs.
func (f filler) script(n *hosted.Node) (s script, err error) {
	s.commands = map[string]agent.Process{}
	for key, command := range f.role.Commands() {
		if s.commands[key], err = f.command(f.role.Key(key), command); err != nil {
			return s, err
		}
	}
	for _, path := range slices.Sorted(maps.Keys(f.role.files)) {
		content, err := f.role.files[path].template.Text(f.values)
		if s.files = append(s.files, agent.File{Path: path, Content: content}); err != nil {
			return s, f.blame(f.role.files[path].key, err)
		}
	}
	if f.role.RunsImage() {
		return s, f.addImage(&s, n.Host.Image)
	}
	if only, given := s.commands["start"]; given {
		only.Daemon = f.role.Daemon
		s.processes = []agent.Process{only}
	}
	for i, described := range f.role.Processes {
		process := s.commands["processes."+strconv.Itoa(i+1)+".start"]
		process.Name, process.Daemon = described.Name, described.Daemon
		s.processes = append(s.processes, process)
	}
	return s, nil
}

// list returns the commands under a key, whose output goes to the log under that name.
func (s script) list(key string) (commands []agent.Process) {
	for {
		command, found := s.commands[key+"."+strconv.Itoa(len(commands)+1)]
		if !found {
			return commands
		}
		command.Name, command.Privileged = key, key == "install"
		commands = append(commands, command)
	}
}

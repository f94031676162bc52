package spec

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/text"
)

// Server is any server, and the client that speaks to it.
type Server struct {
	Files       []Path              `yaml:"files,omitempty" doc:"Files, folders and programs to put in each node's working folder."`
	SecretFiles []Path              `yaml:"secret-files,omitempty" keep:"false" doc:"The same, for files that the run folder must not keep a copy of."`
	Templates   []Path              `yaml:"templates,omitempty" doc:"Files to fill in for each node, and put in its working folder."`
	Config      map[string]Template `yaml:"config,omitempty" doc:"More such files, written out here under their names."`
	Env         map[string]Template `yaml:"env,omitempty" doc:"Environment variables for every process and command."`

	Setup     []Command `yaml:"setup,omitempty" doc:"Commands to run once on each host, before its node first starts."`
	Start     Command   `yaml:"start,omitempty" doc:"The command that runs the server, in the foreground."`
	Daemon    bool      `yaml:"daemon,omitempty" doc:"The start command forks, and exits with status 0."`
	Processes []Process `yaml:"processes,omitempty" doc:"Several processes for each node, in place of start."`

	Ready        Command       `yaml:"ready,omitempty" doc:"A command that succeeds once the node is ready; the client must also connect."`
	ReadyTimeout text.Duration `yaml:"ready-timeout,omitempty" doc:"How long a node may take to become ready; 30s by default."`
	Prepare      []Command     `yaml:"prepare,omitempty" doc:"Commands to run once, on the first node, when all are ready."`
	Leader       Command       `yaml:"leader,omitempty" doc:"A command that prints the leader's name or address, as this node sees it."`
	Teardown     []Command     `yaml:"teardown,omitempty" doc:"Commands to run on each host after its node has been killed for good."`
	LogPatterns  []Pattern     `yaml:"log-patterns,omitempty" doc:"Regular expressions; a log line that matches one makes the run invalid."`

	Client Client `yaml:"client" required:"true" doc:"How clients speak to the server."`
}

// Process is one of a node's processes. Faults strike them all together.
type Process struct {
	Name   string  `yaml:"name" required:"true" doc:"Marks its lines in the node's log."`
	Start  Command `yaml:"start" required:"true" doc:"The command that runs it, in the foreground."`
	Daemon bool    `yaml:"daemon,omitempty" doc:"The command forks, and exits with status 0."`
}

// Template is text in which a node's name, address and so on are filled in.
type Template string

// Parse returns the template.
func (t Template) Parse() (*templates.Template, error) {
	return templates.Parse(string(t), templates.OnNode)
}

// Validate tries the template.
func (t Template) Validate() error { return errorOf(t.Parse()) }

// Command is a command line that is a Template.
type Command string

// Parse returns the template.
func (c Command) Parse() (*templates.Template, error) { return templates.ParseCommand(string(c)) }

// Validate tries the template.
func (c Command) Validate() error { return errorOf(c.Parse()) }

// Pattern is a regular expression.
type Pattern string

// Validate compiles the expression.
func (p Pattern) Validate() error {
	if p == "" {
		return errors.New("the pattern is empty, and would match anything")
	}
	return errorOf(regexp.Compile(string(p)))
}

func errorOf[T any](_ T, err error) error { return err }

// NamesLeader reports whether the test can find out which node leads.
func (s *Server) NamesLeader() bool {
	return s.Leader != "" || s.Client.Traits().NamesLeader
}

// HasCAS reports whether the server's client can compare and set.
func (s *Server) HasCAS() bool { return s.Client.Traits().Params["cas"] == "true" }

// Commands returns every command that runs on a host, by its key under the server's.
func (s *Server) Commands() map[string]Command {
	commands := map[string]Command{"start": s.Start, "ready": s.Ready, "leader": s.Leader}
	for key, list := range map[string][]Command{"setup": s.Setup, "prepare": s.Prepare, "teardown": s.Teardown} {
		for i, command := range list {
			commands[key+"."+strconv.Itoa(i+1)] = command
		}
	}
	for i, process := range s.Processes {
		commands["processes."+strconv.Itoa(i+1)+".start"] = process.Start
	}
	maps.DeleteFunc(commands, func(_ string, command Command) bool { return command == "" })
	return commands
}

// Validate checks what no single key shows. It opens no file, so that a run folder
// can be read on any machine.
func (s *Server) Validate() error {
	switch {
	case s.Start == "" && len(s.Processes) == 0:
		return errors.New(`the key "start" is missing: the command that runs the server`)
	case s.Start != "" && len(s.Processes) > 0:
		return Errorf("processes", "give either start or processes, not both")
	case s.Daemon && s.Start == "":
		return Errorf("daemon", "with several processes, daemon belongs to each of them")
	case s.ReadyTimeout < 0:
		return Errorf("ready-timeout", "ready-timeout must be above 0, not %v", s.ReadyTimeout)
	}
	for i, process := range s.Processes {
		if slices.ContainsFunc(s.Processes[:i], func(other Process) bool { return other.Name == process.Name }) {
			return Errorf("processes."+strconv.Itoa(i+1), "two processes are named %q", process.Name)
		}
	}
	for name := range s.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") {
			return Errorf("env."+name, "%q cannot name an environment variable", name)
		}
	}
	return s.checkWorkingFolder()
}

func (s *Server) checkWorkingFolder() error {
	var names []string
	for _, file := range slices.Concat(s.Files, s.SecretFiles, s.Templates) {
		name := filepath.Base(string(file))
		if slices.Contains(names, name) {
			return fmt.Errorf("two files are named %s, and a node's working folder can hold only one", name)
		}
		names = append(names, name)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Config)) {
		top, _, _ := strings.Cut(path.Clean(name), "/")
		if !filepath.IsLocal(name) || top == "." {
			return Errorf("config."+name, "the file %q must lie inside the node's working folder", name)
		}
		if slices.Contains(names, top) {
			return Errorf("config."+name, "%s is also listed under files or templates", top)
		}
	}
	commands := s.Commands()
	for _, key := range slices.Sorted(maps.Keys(commands)) {
		program, _, _ := strings.Cut(strings.TrimSpace(string(commands[key])), " ")
		name, here := strings.CutPrefix(program, "./")
		top, _, _ := strings.Cut(name, "/")
		// A set-up command may make a program.
		if here && len(s.Setup) == 0 && !strings.ContainsAny(top, "{$;|&\n\t") && !slices.Contains(names, top) {
			return Errorf(key, "%s runs %s, which will not be in the node's working folder; list %s under files", key, program, top)
		}
	}
	return nil
}

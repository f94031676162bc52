package spec

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/text"
)

// DefaultReadyTimeout is how long a node may take to become ready, unless the test says.
const DefaultReadyTimeout = 30 * time.Second

// Server is any server, and the client that speaks to it.
type Server struct {
	Service `yaml:",inline"`
	Client  Client `yaml:"client" required:"true" doc:"How clients speak to the server."`
	Roles   []Role `yaml:"roles,omitempty" doc:"Groups of nodes that differ. A role takes each key that it lacks from the server."`
}

// Service says how one kind of node is installed and run.
type Service struct {
	Files       []Path              `yaml:"files,omitempty" doc:"Files, folders and programs to put in each node's working folder."`
	SecretFiles []Path              `yaml:"secret-files,omitempty" keep:"false" doc:"The same, for files that the run folder must not keep a copy of."`
	Templates   []Path              `yaml:"templates,omitempty" doc:"Files to fill in for each node, and put in its working folder."`
	Config      map[string]Template `yaml:"config,omitempty" doc:"More such files, written out here under their names."`
	Env         map[string]Template `yaml:"env,omitempty" doc:"Environment variables for every process and command."`

	User    string   `yaml:"user,omitempty" doc:"Whom the node and its commands run as: a name or a number, with :GROUP if need be."`
	Private []Folder `yaml:"private,omitempty,flow" doc:"Folders of which each node has its own copy, empty at first."`

	Install   []Command `yaml:"install,omitempty" doc:"Commands to run once on each host before setup, as the host's own user whatever user says."`
	Setup     []Command `yaml:"setup,omitempty" doc:"Commands to run once on each host, before its node first starts."`
	Start     Command   `yaml:"start,omitempty" doc:"The command that runs the server, in the foreground."`
	Daemon    bool      `yaml:"daemon,omitempty" doc:"The start command forks, and exits with status 0."`
	Processes []Process `yaml:"processes,omitempty" doc:"Several processes for each node, in place of start."`

	Restart      Restart       `yaml:"restart,omitempty" doc:"When a supervisor restarts a node that exits: never (the default), on-failure or always."`
	RestartDelay text.Duration `yaml:"restart-delay,omitempty" doc:"How long the supervisor waits first; 1s by default."`

	Ports        []Port        `yaml:"ports,omitempty,flow" doc:"TCP ports that must take connections before the node is ready."`
	Ready        Command       `yaml:"ready,omitempty" doc:"A command that succeeds once the node is ready; the client must also connect."`
	ReadyTimeout text.Duration `yaml:"ready-timeout,omitempty" doc:"How long a node may take to become ready; 30s by default."`
	Prepare      []Command     `yaml:"prepare,omitempty" doc:"Commands to run once, on the first node, when all are ready."`
	Leader       Command       `yaml:"leader,omitempty" doc:"A command that prints the leader's name or address, as this node sees it."`
	Teardown     []Command     `yaml:"teardown,omitempty" doc:"Commands to run on each host after its node has been killed for good."`
	LogPatterns  []Pattern     `yaml:"log-patterns,omitempty" doc:"Regular expressions; a log line that matches one makes the run invalid."`

	Container `yaml:",inline"`
}

// Container holds the keys of a Service that only the docker backend reads.
type Container struct {
	Image      string     `yaml:"image,omitempty" doc:"The image to run on docker, in place of docker.image. With no start, it runs as it is."`
	Build      *Build     `yaml:"build,omitempty" doc:"Build the image from a Dockerfile."`
	Entrypoint []Template `yaml:"entrypoint,omitempty,flow" doc:"With no start: a program and its arguments, in place of the image's entry point and command."`
	Command    []Template `yaml:"command,omitempty,flow" doc:"With no start: the entry point's arguments, in place of the image's command."`
	Workdir    Folder     `yaml:"workdir,omitempty" doc:"With no start: the folder to start in, in place of the image's."`
	Volumes    []Folder   `yaml:"volumes,omitempty,flow" doc:"Folders in the container to keep on a volume, which begins with what the image has there."`
	Copy       []Copy     `yaml:"copy,omitempty" doc:"Files and folders to put at given paths in the container."`
}

// Build says how to build an image.
type Build struct {
	Context    Path                `yaml:"context" required:"true" doc:"The folder to build from."`
	Dockerfile string              `yaml:"dockerfile,omitempty" doc:"The Dockerfile, relative to that folder; Dockerfile by default."`
	Text       string              `yaml:"text,omitempty" doc:"The Dockerfile's text, in place of a file."`
	Target     string              `yaml:"target,omitempty" doc:"The stage to build."`
	Args       map[string]Template `yaml:"args,omitempty" doc:"Values for the Dockerfile's ARG lines."`
}

// Copy is a file or folder on the controller, and its place in a container.
type Copy struct {
	From   Path     `yaml:"from,omitempty" doc:"The file or folder."`
	Secret Path     `yaml:"secret,omitempty" keep:"false" doc:"In place of from, a file that the run folder must not keep a copy of."`
	Text   Template `yaml:"text,omitempty" doc:"In place of from, the file's text, which is filled in for each node."`
	To     Folder   `yaml:"to" required:"true" doc:"Its path in the container. It replaces what the image has there."`
}

// Validate demands one source.
func (c *Copy) Validate() error {
	if sources := []string{string(c.From), string(c.Secret), string(c.Text)}; len(slices.DeleteFunc(sources, func(s string) bool { return s == "" })) != 1 {
		return errors.New("give exactly one of from, secret and text")
	}
	return nil
}

// Folder is an absolute path on a host.
type Folder string

// Validate gives the path its shortest form.
func (f *Folder) Validate() error {
	switch given := string(*f); {
	case strings.Contains(given, "{{"):
		return fmt.Errorf("%q cannot hold a template: the path is the same on every node", given)
	case !path.IsAbs(given) || strings.ContainsRune(given, 0):
		return fmt.Errorf("%q must be a full path on the host, such as /var/lib/db", given)
	}
	*f = Folder(path.Clean(string(*f)))
	return nil
}

// Restart says when a supervisor starts a node again that has exited by itself.
type Restart string

// The policies, with the names that Docker and systemd give them.
const (
	RestartNever     Restart = "never"
	RestartOnFailure Restart = "on-failure"
	RestartAlways    Restart = "always"
)

// Validate gives the policy its standard spelling.
func (r *Restart) Validate() (err error) {
	synonyms := map[string]Restart{"no": RestartNever, "false": RestartNever, "yes": RestartAlways, "true": RestartAlways, "unless-stopped": RestartAlways}
	if policy, known := synonyms[text.Fold(string(*r))]; known {
		*r = policy
	}
	*r, err = text.Match("restart policy", string(*r), []Restart{RestartNever, RestartOnFailure, RestartAlways})
	return err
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
	return slices.ContainsFunc(s.ResolvedRoles(nil), func(role Role) bool {
		return role.Leader != "" || role.TakesClients() && role.Client.Traits().NamesLeader
	})
}

// HasCAS reports whether the server's client can compare and set.
func (s *Server) HasCAS() bool { return s.Client.Traits().Params["cas"] == "true" }

// Commands returns every command that runs on a host, by its key under the server's.
func (s *Service) Commands() map[string]Command {
	commands := map[string]Command{"start": s.Start, "ready": s.Ready, "leader": s.Leader}
	for key, list := range map[string][]Command{"install": s.Install, "setup": s.Setup, "prepare": s.Prepare, "teardown": s.Teardown} {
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
	if len(s.Roles) > 0 {
		return s.checkRoles()
	}
	return s.check()
}

// RunsImage reports whether the node has no command of its own, and so runs its image as it is.
func (s *Service) RunsImage() bool { return s.Start == "" && len(s.Processes) == 0 }

func (s *Service) check() error {
	switch {
	case !s.RunsImage() && (len(s.Entrypoint) > 0 || len(s.Command) > 0 || s.Workdir != ""):
		return Errorf("start", "entrypoint, command and workdir change how an image runs as it is, so they cannot go with start or processes")
	case s.Image != "" && s.Build != nil:
		return Errorf("build", "give either image or build, not both")
	case s.RestartDelay < 0:
		return Errorf("restart-delay", "restart-delay must be above 0, not %v", s.RestartDelay)
	case s.RestartDelay > 0 && s.Restart == "":
		return Errorf("restart-delay", "restart-delay needs restart: always or on-failure")
	case strings.ContainsAny(s.User, " \t\n{") || strings.Count(s.User, ":") > 1 || strings.HasPrefix(s.User, ":"):
		return Errorf("user", "%q is not a user's name or number, with or without :GROUP", s.User)
	case s.Start != "" && len(s.Processes) > 0:
		return Errorf("processes", "give either start or processes, not both")
	case s.Daemon && len(s.Processes) > 0:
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
	return cmp.Or(s.checkPrivate(), s.checkWorkingFolder())
}

// systemFolders are those without which neither the agent nor a node could run.
var systemFolders = []Folder{"/", "/bin", "/dev", "/etc", "/lib", "/lib64", "/proc", "/sys", "/usr", "/usr/bin", "/usr/lib"}

func (s *Service) checkPrivate() error {
	for i, folder := range s.Private {
		key := "private." + strconv.Itoa(i+1)
		if slices.Contains(systemFolders, folder) {
			return Errorf(key, "a private folder is empty at first, and nothing could run with an empty %s; name a folder inside it", folder)
		}
		for j, other := range s.Private {
			if other == folder && j < i {
				return Errorf(key, "%s is listed twice", folder)
			} else if strings.HasPrefix(string(folder), string(other)+"/") {
				return Errorf(key, "%s lies inside %s, which is private already; make it in setup", folder, other)
			}
		}
	}
	return nil
}

func (s *Service) checkWorkingFolder() error {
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
		if here && len(s.Setup)+len(s.Install) == 0 && !s.RunsImage() && !strings.ContainsAny(top, "{$;|&\n\t") && !slices.Contains(names, top) {
			return Errorf(key, "%s runs %s, which will not be in the node's working folder; list %s under files", key, program, top)
		}
	}
	return nil
}

// Package spec defines a test, and reads and writes test files.
//
// The decoder is driven by struct tags: `yaml` names a key, `doc` describes it in
// the JSON Schema, and `required:"true"` demands it. A type with a method
// Validate() error is checked as it is read, and its error gets the line. A type
// with UnmarshalText may be written as a scalar.
package spec

import (
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

// Backend is where a test's nodes run.
type Backend string

// The backends that other keys refer to; package launch has the table of all.
const (
	OnSim    Backend = "sim"
	OnLocal  Backend = "local"
	OnDocker Backend = "docker"
	OnSSH    Backend = "ssh"
)

// Validate gives the name its standard spelling. Whether there is such a backend shows when the test is resolved.
func (b *Backend) Validate() error {
	*b = Backend(text.Fold(string(*b)))
	return nil
}

// Path is a file on the controller. In a test file it is relative to that file,
// and the decoder makes it absolute if it exists there; a bare name that does not
// is left to be found on PATH.
type Path string

// Test describes a run. Exactly one of System, Program and Server is set.
type Test struct {
	Name    string   `yaml:"name,omitempty" doc:"Names the run's folder and its report."`
	System  string   `yaml:"system,omitempty" doc:"A built-in system."`
	Bug     string   `yaml:"bug,omitempty" doc:"A planted bug to switch on."`
	Program *Program `yaml:"program,omitempty" doc:"A program that speaks JSON lines."`
	Server  *Server  `yaml:"server,omitempty" doc:"Any server, and the client that speaks to it."`

	On       Backend       `yaml:"on,omitempty" doc:"Where the nodes run."`
	Seed     *uint64       `yaml:"seed,omitempty" doc:"Decides the schedule and the workload; random by default."`
	Nodes    int           `yaml:"nodes,omitempty" doc:"How many nodes the run begins with."`
	Names    []string      `yaml:"names,omitempty,flow" doc:"Their names, in place of n1, n2 and so on."`
	Workload string        `yaml:"workload,omitempty" doc:"What clients do, and so which model judges the history."`
	Clients  int           `yaml:"clients,omitempty" doc:"How many clients there are; each has one operation open at a time."`
	Rate     float64       `yaml:"rate,omitempty" doc:"Operations a second, over all clients."`
	Duration text.Duration `yaml:"duration,omitempty" doc:"How long the load and the faults last."`
	Timeout  text.Duration `yaml:"timeout,omitempty" doc:"How long a client waits for an answer."`
	Settle   text.Duration `yaml:"settle,omitempty" doc:"How long the system gets after healing, before the final reads; by default, until its nodes are ready and agree."`

	Faults       Faults                 `yaml:"faults,omitempty,flow" doc:"The kinds of fault to plan, or none."`
	CustomFaults map[string]CustomFault `yaml:"custom-faults,omitempty" doc:"Kinds of fault of your own, by name."`
	Params       map[string]string      `yaml:"params,omitempty" doc:"Parameters of the system, workload, model and faults."`
	Schedule     nemesis.Schedule       `yaml:"schedule,omitempty" doc:"The faults themselves, in place of a random plan."`
	Turns        Turns                  `yaml:"turns,omitempty" doc:"The only turns on which clients act, such as 3-7,19. Shrinking writes it."`

	Docker *Docker `yaml:"docker,omitempty" doc:"Settings for the docker backend."`
	SSH    *SSH    `yaml:"ssh,omitempty" doc:"Settings for the ssh backend."`

	// Source is the file that the test came from, if any.
	Source *Source `yaml:"-"`
	Swarm  Swarm   `yaml:"swarm,omitempty,flow" doc:"What the seed varies where the test leaves it open: load, mix, keys, pace, faults, all or none. By default all in a campaign, and otherwise none."`
	// Planned says that Schedule was read back from a run that planned it, and nobody wrote it.
	Planned bool `yaml:"-"`
	// Notes become warnings of the run.
	Notes []string `yaml:"-"`
}

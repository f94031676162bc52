package campaign

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// File describes a campaign. It extends a test file, so every test file is a
// campaign of one test; beside Tests, its test keys are defaults for each of them.
type File struct {
	spec.Test `yaml:",inline"`
	Tests     []Subject           `yaml:"tests,omitempty" doc:"Built-in systems, test files, or tests written out."`
	Matrix    Matrix              `yaml:"matrix,omitempty" doc:"Settings to combine with each other and with each test."`
	Exclude   []map[string]string `yaml:"exclude,omitempty" doc:"Combinations to leave out, each a value by the name of its axis."`

	Seeds        Seeds         `yaml:"seeds,omitempty" doc:"The seeds, such as 1..1000."`
	Budget       text.Duration `yaml:"budget,omitempty" doc:"Start no run after this long."`
	Jobs         int           `yaml:"jobs,omitempty" doc:"How many runs go at once."`
	RunLimit     text.Duration `yaml:"run-limit,omitempty" doc:"The wall time after which a run is stopped."`
	Keep         int           `yaml:"keep,omitempty" doc:"How many run folders to keep in each group."`
	Shrink       *bool         `yaml:"shrink,omitempty" doc:"Shrink one failure of each group; true by default."`
	ShrinkBudget text.Duration `yaml:"shrink-budget,omitempty" doc:"The time for shrinking each."`
	Expected     []Expected    `yaml:"expected,omitempty" doc:"Known failures, which do not fail the campaign."`
}

// Subject is one of a campaign's tests.
type Subject struct {
	spec.Test `yaml:",inline"`
	// reference is the name of a system, or the path of a test file.
	reference string
}

// UnmarshalText reads the short form.
func (s *Subject) UnmarshalText(data []byte) error {
	s.reference = strings.TrimSpace(string(data))
	return nil
}

// Matrix lists the values of each axis.
type Matrix struct {
	On       []string            `yaml:"on,omitempty" doc:"Backends."`
	Workload []string            `yaml:"workload,omitempty" doc:"Workloads."`
	Bug      []string            `yaml:"bug,omitempty" doc:"Planted bugs, or none."`
	Nodes    []string            `yaml:"nodes,omitempty" doc:"Node counts."`
	Clients  []string            `yaml:"clients,omitempty" doc:"Client counts."`
	Rate     []string            `yaml:"rate,omitempty" doc:"Rates."`
	Duration []string            `yaml:"duration,omitempty" doc:"Durations."`
	Faults   []spec.Faults       `yaml:"faults,omitempty" doc:"Fault mixes: each a fault, a list of faults, or none."`
	Params   map[string][]string `yaml:"params,omitempty" doc:"The values of each parameter."`
}

func (m Matrix) axes() []outcome.Axis {
	var mixes []string
	for _, mix := range m.Faults {
		mixes = append(mixes, mixName(mix))
	}
	if m.Faults != nil && mixes == nil {
		mixes = []string{}
	}
	axes := []outcome.Axis{
		{Name: "on", Values: m.On}, {Name: "workload", Values: m.Workload}, {Name: "bug", Values: m.Bug},
		{Name: "nodes", Values: m.Nodes}, {Name: "clients", Values: m.Clients}, {Name: "rate", Values: m.Rate},
		{Name: "duration", Values: m.Duration}, {Name: "faults", Values: mixes},
	}
	axes = slices.DeleteFunc(axes, func(a outcome.Axis) bool { return a.Values == nil })
	for _, name := range slices.Sorted(maps.Keys(m.Params)) {
		axes = append(axes, outcome.Axis{Name: name, Values: m.Params[name]})
	}
	return axes
}

// ReadFile reads a campaign file or a test file.
func ReadFile(path string) (file File, err error) {
	if file.Source, err = spec.DecodeFile(path, &file); err != nil {
		return File{}, err
	}
	if file.Name == "" && (file.System == "" || file.Tests != nil) {
		file.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	}
	for i, subject := range file.Tests {
		if file.Tests[i].Test, err = subject.load(filepath.Dir(path)); err != nil {
			return File{}, file.Source.Locate(&spec.Error{Key: fmt.Sprintf("tests.%d", i+1), Err: err})
		}
	}
	return file, nil
}

// load takes a reference with an extension or a folder for a file, as no system's name has either.
func (s Subject) load(dir string) (spec.Test, error) {
	switch path := filepath.FromSlash(s.reference); {
	case path == "":
		return s.Test, nil
	case filepath.Ext(path) == "" && filepath.Base(path) == path:
		return spec.Test{System: s.reference}, nil
	case filepath.IsAbs(path):
		return spec.Load(path)
	default:
		return spec.Load(filepath.Join(dir, path))
	}
}

func (f *File) checkLimits() error {
	const maxJobs = 1024
	switch {
	case f.Budget < 0:
		return spec.Errorf("budget", "the budget cannot be negative")
	case f.RunLimit < 0:
		return spec.Errorf("run-limit", "the limit for a run cannot be negative")
	case f.ShrinkBudget < 0:
		return spec.Errorf("shrink-budget", "the budget for shrinking cannot be negative")
	case f.Jobs < 0 || f.Jobs > maxJobs:
		return spec.Errorf("jobs", "jobs must be from 1 to %d, not %d", maxJobs, f.Jobs)
	case f.Keep < 0:
		return spec.Errorf("keep", "keep must be 1 or more, not %d", f.Keep)
	case f.Seeds.endless() && f.Budget == 0:
		return spec.Errorf("seeds", "the seeds %v have no end, so the campaign needs a budget", f.Seeds)
	}
	return nil
}

// IsOneTest reports whether the file has neither a list of tests nor a matrix.
func (f *File) IsOneTest() bool { return f.Tests == nil && len(f.Matrix.axes()) == 0 }

package campaign

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	// MaxCells bounds a matrix.
	MaxCells = 10_000
	testAxis = "test"
)

// cell is one test of the matrix.
type cell struct {
	Label  string            `json:"label"`
	Values map[string]string `json:"values"`
	// System is the built-in system or the test's name. Different systems of one name are numbered, as in "node.py#2".
	System string `json:"system"`
	Bug    string `json:"bug,omitempty"`
	Exact  bool   `json:"exact"`
	// Varied says that its seeds vary some conditions.
	Varied bool `json:"varied,omitempty"`
	// Bound is where the system's promise ends on the first axis of a sweep.
	Bound *float64 `json:"bound,omitempty"`

	// test is left unresolved, since each seed chooses its own default faults.
	test spec.Test
	// subject is the place of its test in the file, from 1, and resolved is that test on one seed.
	subject  int
	resolved spec.Test
	// needsQuiet says that it has time bounds which other runs on the machine could break.
	needsQuiet bool
	// simulated says that its nodes are written for the simulator, so that a run is cheap and sure to repeat.
	simulated bool
}

// expand returns the matrix's axes, and its cells, each checked on one seed.
func (o *Options) expand() ([]outcome.Axis, []cell, error) {
	axes, err := o.axes()
	if err != nil {
		return nil, nil, err
	}
	cells := o.subjects()
	names := outcome.Axis{Name: testAxis}
	for _, c := range cells {
		names.Values = append(names.Values, c.Label)
	}
	if len(cells) > 1 {
		axes = slices.Insert(axes, 0, names)
	}
	for _, axis := range axes {
		if cells, err = o.multiply(cells, axis); err != nil {
			return nil, nil, err
		}
	}
	if cells, err = o.exclude(cells, names); err != nil {
		return nil, nil, err
	}
	for i := range cells {
		if err := o.check(&cells[i]); err != nil {
			return nil, nil, err
		}
	}
	numberNamesakes(cells)
	return axes, cells, nil
}

// numberNamesakes tells apart users' systems that have one name, such as a program with two sets of arguments.
func numberNamesakes(cells []cell) {
	namesakes := map[string][]spec.Test{}
	for i := range cells {
		c := &cells[i]
		number := slices.IndexFunc(namesakes[c.System], func(other spec.Test) bool {
			return reflect.DeepEqual(other.Program, c.test.Program) && reflect.DeepEqual(other.Server, c.test.Server)
		})
		if number < 0 {
			number, namesakes[c.System] = len(namesakes[c.System]), append(namesakes[c.System], c.test)
		}
		if number > 0 {
			c.System += fmt.Sprintf("#%d", number+1)
		}
	}
}

// axes leaves out those of the file that a flag overrides.
func (o *Options) axes() ([]outcome.Axis, error) {
	overridden := func(a outcome.Axis) bool { return isSet(o.Fixed, a.Name) }
	if i := slices.IndexFunc(o.Vary, overridden); i >= 0 {
		return nil, spec.Errorf("", "%s is both varied and fixed by a flag; drop one of the two", o.Vary[i].Name)
	}
	axes := slices.Concat(o.Vary, slices.DeleteFunc(o.Matrix.axes(), overridden))
	for i, axis := range axes {
		if axis.Name == testAxis || slices.ContainsFunc(axes[:i], func(a outcome.Axis) bool { return text.Fold(a.Name) == text.Fold(axis.Name) }) {
			return nil, o.blameAxis(axis.Name, errors.New("another axis has this name"))
		}
		if len(axis.Values) > MaxCells {
			return nil, o.blameAxis(axis.Name, fmt.Errorf("there are over %d values", MaxCells))
		}
		values := make([]string, len(axis.Values))
		for v, value := range axis.Values {
			if values[v] = strings.TrimSpace(value); slices.Contains(values[:v], values[v]) {
				return nil, o.blameAxis(axis.Name, fmt.Errorf("%q is listed twice", values[v]))
			}
		}
		if axes[i].Values = values; len(values) == 0 {
			return nil, o.blameAxis(axis.Name, errors.New("there are no values"))
		}
	}
	return axes, nil
}

func (o *Options) blameAxis(axis string, err error) error {
	return o.Source.Locate(spec.Errorf("matrix."+keyOf(axis), "%s: %w", axis, err))
}

// subjects returns a cell for each test, before the matrix is applied.
func (o *Options) subjects() []cell {
	tests := []spec.Test{o.Test}
	if len(o.Tests) > 0 {
		tests = nil
		for _, subject := range o.Tests {
			tests = append(tests, withDefaults(subject.Test, o.Test))
		}
	}
	cells, seen := make([]cell, len(tests)), map[string]int{}
	for i, test := range tests {
		label := cmp.Or(test.Name, test.System, "test")
		if test.Name == "" && test.Program != nil {
			label = baseName(string(test.Program.Bin))
		}
		if test.Name == "" && test.Bug != "" {
			label += "/" + test.Bug
		}
		for base := label; seen[label] > 0; seen[base]++ {
			label = fmt.Sprintf("%s#%d", base, seen[base]+1)
		}
		seen[label]++
		test.Seed = nil
		cells[i] = cell{Label: label, Values: map[string]string{testAxis: label}, test: test, subject: i + 1}
	}
	return cells
}

func (o *Options) multiply(cells []cell, axis outcome.Axis) ([]cell, error) {
	if axis.Name == testAxis {
		return cells, nil
	}
	if len(cells)*len(axis.Values) > MaxCells {
		return nil, o.blameAxis(axis.Name, fmt.Errorf("the matrix would hold over %d tests", MaxCells))
	}
	var product []cell
	for _, base := range cells {
		for _, value := range axis.Values {
			c := base
			c.Label += " " + axis.Name + "=" + value
			c.Values = maps.Clone(base.Values)
			c.Values[axis.Name] = value
			if err := set(&c.test, axis.Name, value); err != nil {
				return nil, o.blameAxis(axis.Name, err)
			}
			product = append(product, c)
		}
	}
	return product, nil
}

// exclude checks each rule against the file's own axes, so that a flag which
// overrides one of them does not make the rule a mistake.
func (o *Options) exclude(cells []cell, tests outcome.Axis) ([]cell, error) {
	known := map[string][]string{}
	for _, axis := range append(o.Matrix.axes(), tests) {
		known[axis.Name] = axis.Values
	}
	for i, rule := range o.Exclude {
		wanted := map[string]string{}
		for _, key := range slices.Sorted(maps.Keys(rule)) {
			axis, err := text.Match("axis", key, slices.Sorted(maps.Keys(known)))
			value := rule[key]
			if axis == "faults" {
				value = strings.NewReplacer(",", "+", " ", "").Replace(value)
			}
			if err == nil {
				wanted[axis], err = text.Match("value of "+axis, value, known[axis])
			}
			if err != nil {
				return nil, o.Source.Locate(spec.Errorf(fmt.Sprintf("exclude.%d", i+1), "exclude: %w", err))
			}
		}
		cells = slices.DeleteFunc(cells, func(c cell) bool {
			for axis, value := range wanted {
				if c.Values[axis] != strings.TrimSpace(value) {
					return false
				}
			}
			return true
		})
	}
	if len(cells) == 0 {
		return nil, o.Source.Locate(spec.Errorf("exclude", "exclude leaves no test to run"))
	}
	return cells, nil
}

// check finds a cell's mistakes before the night begins.
func (o *Options) check(c *cell) error {
	if o.Override != nil {
		if err := o.Override(&c.test); err != nil {
			return err
		}
	}
	c.test.Swarm = o.swarmFor(c)
	trial := c.test
	trial.Seed, trial.Swarm = &o.Seeds.First, nil
	plan, err := resolve.Resolve(trial)
	if err != nil {
		return o.blameCell(c, err)
	}
	c.test.Name, c.resolved = plan.Test.Name, plan.Test
	c.System, c.Bug, c.Exact = cmp.Or(plan.Test.System, plan.Test.Name), plan.Test.Bug, plan.Exact()
	c.needsQuiet, c.simulated = plan.NeedsQuietMachine(), plan.Simulated()
	if trial.Swarm = c.test.Swarm; len(trial.Swarm) > 0 {
		varied, err := resolve.Resolve(trial)
		c.Varied = err == nil && varied.Varies()
	}
	if o.Bound != nil {
		c.Bound = o.Bound(plan)
	}
	return nil
}

// swarmFor returns what a cell's seeds vary. A sweep measures its own parameters, so it varies nothing unless asked.
func (o *Options) swarmFor(c *cell) spec.Swarm {
	swarm := c.test.Swarm
	if swarm == nil && len(o.Vary) == 0 {
		swarm = spec.FullSwarm()
	}
	if _, isAxis := c.Values["faults"]; isAxis {
		return slices.DeleteFunc(slices.Clone(swarm), func(c spec.Condition) bool { return c == spec.VaryFaults })
	}
	return swarm
}

// blameCell points at the line of the campaign file that gave the key at fault.
func (o *Options) blameCell(c *cell, err error) error {
	mistake, ok := errors.AsType[*spec.Error](err)
	if !ok {
		return err
	}
	if len(c.Values) > 1 || len(o.Tests) > 1 {
		mistake.Err = fmt.Errorf("in the test %q: %w", c.Label, mistake.Err)
	}
	key, entry := mistake.Key, fmt.Sprintf("tests.%d", c.subject)
	for _, mistake.Key = range []string{"matrix." + key, entry + "." + key, cmp.Or(key, entry), entry} {
		err = o.Source.Locate(err)
	}
	return err
}

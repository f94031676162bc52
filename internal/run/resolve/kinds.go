package resolve

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"sync"

	"github.com/faultline/faultline/internal/backends/subprocess"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

var kindName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[a-z][a-z0-9]*(-[a-z0-9]+)*$`) })

// findKinds adds the test's own kinds of fault to the built-in ones, and checks the names that it asks for.
func (p *Plan) findKinds() (err error) {
	t, custom := &p.Test, slices.Clone(p.CustomFaults)
	for _, name := range slices.Sorted(maps.Keys(t.CustomFaults)) {
		given := t.CustomFaults[name]
		custom = append(custom, nemesis.CustomKind{Kind: nemesis.Kind(name), Shapes: given.Shapes, HasStop: given.Stop != "", Restart: given.Restart})
	}
	p.Kinds = nemesis.Builtin()
	for _, kind := range custom {
		if err := p.addKind(kind); err != nil {
			return spec.Blame("custom-faults."+string(kind.Kind), err)
		}
	}
	t.Faults = slices.Clone(t.Faults)
	for i, name := range t.Faults {
		if t.Faults[i], err = text.Match("fault", string(name), append(p.Kinds.Kinds(), "none")); err != nil {
			return spec.Blame("faults", err)
		}
	}
	return nil
}

func (p *Plan) addKind(kind nemesis.CustomKind) (err error) {
	if _, free := text.Match("fault", string(kind.Kind), append(p.Kinds.Kinds(), "none")); free == nil {
		return fmt.Errorf("there already is a fault named %s", kind.Kind)
	}
	if !kindName().MatchString(string(kind.Kind)) {
		return fmt.Errorf("a fault's name is made of lower-case words and hyphens, unlike %q", kind.Kind)
	}
	kind.Shapes = slices.Clone(kind.Shapes)
	for i, shape := range kind.Shapes {
		if kind.Shapes[i], err = text.Match("shape of "+string(kind.Kind), string(shape), kind.Kind.Shapes()); err != nil {
			return err
		}
	}
	p.Kinds = append(p.Kinds, kind.Definition())
	return nil
}

func (p *Plan) customKinds() nemesis.Table { return p.Kinds[len(nemesis.Builtin()):] }

// checkNeeds refuses the faults that would do nothing where the test runs.
func (p *Plan) checkNeeds() error {
	onSim := p.Test.On == spec.OnSim
	wallTime := onSim && !p.Simulated()
	for _, kind := range p.Kinds.In(p.Schedule) {
		_, byCommands := p.Test.CustomFaults[string(kind.Kind)]
		switch needs := kind.Needs; {
		case needs.Has(p.Backend.Lacks):
			return spec.Errorf("faults", "the %s backend cannot make the %s fault; use --on local", p.Test.On, kind.Kind)
		case needs.Has(nemesis.NeedsClocks) && wallTime:
			return spec.Errorf("faults", "sim cannot move the clock of a program that reads it itself; use --on local, or lockstep")
		case needs.Has(nemesis.NeedsFreezing) && wallTime && !subprocess.CanPause:
			return spec.Errorf("faults", "this system cannot pause a program; use lockstep")
		case needs.Has(nemesis.NeedsDisk|nemesis.NeedsFiles) && onSim && p.Test.Program != nil:
			return spec.Errorf("faults", "sim does not see the files that a program writes, so %s would do nothing; use --on local", kind.Kind)
		case byCommands && onSim:
			return spec.Errorf("faults", "%s runs commands on a node's host, and sim has no hosts; use --on local", kind.Kind)
		case needs.Has(nemesis.NeedsCustom) && !byCommands && (!onSim || p.System == nil):
			return spec.Errorf("faults", "%s is written in Go, so it needs nodes that are written in Go and run on sim", kind.Kind)
		}
	}
	return nil
}

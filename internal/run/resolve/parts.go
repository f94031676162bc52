package resolve

import (
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/backends/subprocess"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
)

func (p *Plan) Checker(slack time.Duration) (checkers.Checker, error) {
	offered := map[string]string{"keyed": "false", model.Slack.Name: slack.String()}
	maps.Copy(offered, p.Terms.ModelParams)
	maps.Copy(offered, p.Params)
	maps.DeleteFunc(offered, func(name, _ string) bool {
		return !slices.ContainsFunc(p.Model.Params, func(s params.Spec) bool { return s.Name == name })
	})
	values, err := params.Resolve(p.Model.Params, offered)
	if err != nil {
		return nil, err
	}
	return p.Model.New(values)
}

func (p *Plan) Streams() bool {
	return p.System != nil && p.System.Stream || p.Test.Program != nil && p.Test.Program.Stream
}

// Availability is the parameter by which a test demands that operations succeed.
var Availability = params.Spec{Name: "availability", Kind: params.Number, Max: 1, Doc: "the share of operations that must succeed"}

// checkWallTime refuses the faults that would do nothing to a program that keeps its own time on sim.
func (p *Plan) checkWallTime() error {
	switch kinds := p.Schedule.Kinds(); {
	case p.Test.On != spec.OnSim || p.Exact():
	case slices.Contains(kinds, nemesis.Skew):
		return spec.Errorf("faults", "sim cannot move the clock of a program that reads it itself; use --on local, or lockstep")
	case slices.Contains(kinds, nemesis.Pause) && !subprocess.CanPause:
		return spec.Errorf("faults", "this system cannot pause a program; use lockstep")
	}
	return nil
}

// FindProgram returns the path of the test's program, or "" if it has none. Resolve
// does not look, since a stored run can be judged without it.
func (p *Plan) FindProgram() (string, error) {
	if p.Test.Program == nil {
		return "", nil
	}
	path, err := stdio.FindProgram(string(p.Test.Program.Bin))
	return path, p.Test.Source.Locate(spec.Blame("program.bin", err))
}

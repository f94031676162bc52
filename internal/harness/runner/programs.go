package runner

import (
	"context"
	"os"
	"slices"

	"github.com/faultline/faultline/internal/harness/cluster"
	"github.com/faultline/faultline/internal/harness/simprogram"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/harness/stdio"
	"github.com/faultline/faultline/internal/harness/subprocess"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/workloads/services"
)

// Services returns a new lin-kv and the like, for one run.
func (p *Plan) Services() cluster.Services { return services.New(*p.Test.Seed).Answer }

// FindProgram returns the path of the test's program, or "" if it has none. Resolve
// does not look, since a stored run can be judged without it.
func (p *Plan) FindProgram() (string, error) {
	if p.Test.Program == nil {
		return "", nil
	}
	path, err := stdio.FindProgram(string(p.Test.Program.Bin))
	return path, p.Test.Source.Locate(spec.Blame("program.bin", err))
}

func (p *Plan) simProgram(ctx context.Context, options simOptions) (*simprogram.System, error) {
	program := p.Test.Program
	config := simprogram.Config{
		Args: program.Args, Stream: program.Stream, Lockstep: program.Lockstep,
		Workload: p.Test.Workload, Services: p.Services(), Log: options.Log, Watch: options.watch,
	}
	var err error
	if config.Bin, err = p.FindProgram(); err != nil {
		return nil, err
	}
	for _, file := range program.Files {
		if _, err := os.Stat(string(file)); err != nil {
			return nil, p.Test.Source.Locate(spec.Blame("program.files", err))
		}
		config.Files = append(config.Files, string(file))
	}
	return simprogram.New(ctx, config)
}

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

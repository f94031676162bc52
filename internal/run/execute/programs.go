package execute

import (
	"context"
	"os"

	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/simprogram"
)

func simProgram(ctx context.Context, p *resolve.Plan, options simOptions) (*simprogram.System, error) {
	program := p.Test.Program
	config := simprogram.Config{
		Args: program.Args, Stream: program.Stream, Lockstep: program.Lockstep,
		Workload: p.Test.Workload, Services: p.Launch(options.Log).Services(), Log: options.Log, Watch: options.watch,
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

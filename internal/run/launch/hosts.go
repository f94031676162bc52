package launch

import (
	"context"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/server"
)

// NodeCommand is the hidden command that runs a built-in system's node.
const NodeCommand = "node"

const spareHosts = 3

func startOnHosts(ctx context.Context, run Run, open backend.Opener) (cluster.Cluster, error) {
	config := hosted.Config{
		Founders: run.Founders, MostNodes: mostNodes(run), Holds: run.Needs.Has(nemesis.NeedsHolding), Clocks: run.Needs.Has(nemesis.NeedsClocks),
		Open: open, Log: run.Log,
		Say: func(message string) { terminal.Interject(os.Stderr, message) },
	}
	config.Disks.Seed, config.Disks.Mount, config.Disks.Strict = *run.Test.Seed, run.Needs.Has(nemesis.NeedsDisk), nemesis.StrictDurability(run.Test.Params)
	if run.Needs.Has(nemesis.NeedsNewHosts) {
		config.Spares = spareHosts
	}
	var err error
	if config.System, err = hostedSystem(run); err != nil {
		return nil, run.Test.Source.Locate(err)
	}
	if config.Executable, err = os.Executable(); err != nil {
		return nil, err
	}
	return hosted.Start(ctx, config)
}

func hostedSystem(run Run) (hosted.System, error) {
	t := run.Test
	if t.Server != nil {
		return server.System(t)
	}
	program := hosted.Program{Stream: run.Stream, Workload: t.Workload, Bug: t.Bug, Params: t.Params, Services: run.Services()}
	if t.Program == nil {
		program.Args = []string{NodeCommand, t.System}
		return server.WithCustomFaults(program.System(), t)
	}
	var err error
	if program.Bin.Path, err = stdio.FindProgram(string(t.Program.Bin)); err != nil {
		return hosted.System{}, spec.Blame("program.bin", err)
	}
	if name := string(t.Program.Bin); filepath.Base(name) == name {
		program.Bin.Command = name
	}
	if program.Files, err = hosted.FindFiles("program.files", t.Program.Files); err != nil {
		return hosted.System{}, err
	}
	program.Args = t.Program.Args
	system, err := server.WithCustomFaults(program.System(), t)
	if err != nil {
		return system, err
	}
	return system, spec.Blame("program.files", hosted.CheckUploads(system.Uploads))
}

// mostNodes returns the most nodes that the schedule has at one time.
func mostNodes(run Run) int {
	now, most := len(run.Founders), len(run.Founders)
	for _, f := range run.Schedule {
		if f.Depart != "" {
			now--
		}
		if f.Join != "" {
			now++
		}
		most = max(most, now)
	}
	return most
}

package execute

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/docker"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/network"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/server"
)

// NodeCommand is the hidden command that runs a built-in system's node.
const NodeCommand = "node"

const spareHosts = 3

// backends gives each real backend's opener for a test.
var backends = map[spec.Backend]func(spec.Test) (backend.Opener, error){
	spec.OnLocal:  func(spec.Test) (backend.Opener, error) { return local.Open, nil },
	spec.OnDocker: func(t spec.Test) (backend.Opener, error) { return docker.Opener(t.Docker), nil },
	spec.OnSSH:    func(t spec.Test) (backend.Opener, error) { return ssh.Opener(t.SSH), nil },
}

func startReal(ctx context.Context, p *resolve.Plan, log cluster.Log) (cluster.Cluster, error) {
	opener, known := backends[p.Test.On]
	if !known {
		return nil, fmt.Errorf("the %s backend is not built in", p.Test.On)
	}
	config := hosted.Config{
		Founders: p.Founders, MostNodes: mostNodes(p), Holds: holdsPackets(p), Clocks: plans(p, nemesis.Skew), Log: log,
		Say: func(message string) { terminal.Interject(os.Stderr, message) },
	}
	if plans(p, nemesis.Churn) {
		config.Spares = spareHosts
	}
	var err error
	if config.System, err = hostedSystem(p); err != nil {
		return nil, p.Test.Source.Locate(err)
	}
	if config.Open, err = opener(p.Test); err != nil {
		return nil, p.Test.Source.Locate(err)
	}
	if config.Executable, err = os.Executable(); err != nil {
		return nil, err
	}
	return hosted.Start(ctx, config)
}

func hostedSystem(p *resolve.Plan) (hosted.System, error) {
	t := p.Test
	if t.Server != nil {
		return server.System(t)
	}
	program := hosted.Program{Stream: p.Streams(), Workload: t.Workload, Bug: t.Bug, Params: p.Params, Services: newServices(p)}
	if t.Program == nil {
		program.Args = []string{NodeCommand, t.System}
		return program.System(), nil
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
	system := program.System()
	return system, spec.Blame("program.files", hosted.CheckUploads(system.Uploads))
}

func plans(p *resolve.Plan, kinds ...nemesis.Kind) bool {
	return slices.ContainsFunc(p.Schedule, func(f nemesis.Fault) bool { return slices.Contains(kinds, f.Kind) })
}

func holdsPackets(p *resolve.Plan) bool {
	return network.NeedsHolding(p.BaseLink()) || plans(p, nemesis.Delay, nemesis.Duplicate, nemesis.Reorder)
}

// mostNodes returns the most nodes that the schedule has at one time.
func mostNodes(p *resolve.Plan) int {
	now, most := len(p.Founders), len(p.Founders)
	for _, f := range p.Schedule {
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

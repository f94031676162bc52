package launch

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/exact"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/roaming"
	"github.com/faultline/faultline/internal/targets/simprogram"
	"github.com/faultline/faultline/nodes"
)

// SpinPatience, if set, replaces the time for which a thread on exact may compute without a system call.
var SpinPatience time.Duration

func startExact(ctx context.Context, run Run) (cluster.Cluster, error) {
	t := run.Test
	if _, err := hostedSystem(run); err != nil { // it finds mistakes and missing files before anything starts
		return nil, t.Source.Locate(err)
	}
	forNodes := spec.Test{
		System: t.System, Bug: t.Bug, Program: t.Program, Server: t.Server, On: spec.OnLocal,
		Seed: t.Seed, Workload: t.Workload, Params: maps.Clone(t.Params), CustomFaults: t.CustomFaults,
	}
	file, err := spec.Marshal(forNodes)
	if err != nil {
		return nil, err
	}
	aims := slices.ContainsFunc(run.Schedule, func(f nemesis.Fault) bool { return f.Aim != "" })
	return exact.Start(ctx, exact.Config{
		Job: exact.Job{
			Seed: *t.Seed, Founders: run.Founders, Test: file, Stream: run.Stream, Patience: SpinPatience,
			Disks: aims || run.Needs.Has(nemesis.NeedsDisk|nemesis.NeedsFiles), Strict: nemesis.StrictDurability(t.Params),
		},
		Log: run.Log, Watch: run.Watch, Trace: run.Trace, Steps: run.Steps, Locate: t.Source.Locate,
	})
}

// probeExact starts a machine, and a built-in node on it.
func probeExact(ctx context.Context, _ spec.Test) (string, error) {
	c, err := startExact(ctx, Run{
		Test: spec.Test{System: "quorum", Workload: "register", Seed: new(uint64(1))}, Founders: []string{"n1"}, Log: func(string, time.Duration, string) {},
	})
	if err != nil {
		return "", err
	}
	var failure error
	if event := c.Next(ctx, 0); event.Kind == cluster.Failed {
		failure = event.Err
	}
	return "", errors.Join(failure, c.Close())
}

// ServeExact serves one of the exact backend's hidden commands, and reports whether the arguments are one.
func ServeExact(args []string) (bool, error) {
	switch {
	case len(args) == 1 && args[0] == exact.SupervisorCommand:
		return true, exact.Serve(startSupervised)
	case len(args) == 1 && args[0] == exact.ControllerCommand:
		return true, exact.ServeController(startControlled)
	case len(args) == 2 && args[0] == exact.AgentCommand:
		return true, exact.ServeAgent(args[1])
	}
	return false, nil
}

func loadRun(job exact.Job, log cluster.Log) (Run, error) {
	test, err := spec.Load(exact.TestFile)
	test.Source = nil // mistakes are located in the user's own file
	return Run{Test: test, Founders: job.Founders, Stream: job.Stream, Log: log}, err
}

// startSupervised gives programs to the simulator, which is quickest. Servers, and commands of any kind, need hosts.
func startSupervised(s *exact.Supervisor) (cluster.Cluster, error) {
	run, err := loadRun(s.Job, s.Log)
	if err != nil {
		return nil, err
	}
	t := run.Test
	if t.Server != nil || len(t.CustomFaults) > 0 {
		return s.StartServers(func(node string) []string { return privateFolders(t, node) })
	}
	config := simprogram.Config{
		Bin: exact.Executable, Args: []string{NodeCommand, t.System}, Stream: run.Stream,
		Workload: t.Workload, Services: run.Services(), Log: s.Log, Watch: s.Watch(), Machine: s,
	}
	if t.Program != nil {
		if config.Bin, err = stdio.FindProgram(string(t.Program.Bin)); err != nil {
			return nil, spec.Blame("program.bin", err)
		}
		config.Args = t.Program.Args
		for _, file := range t.Program.Files {
			config.Files = append(config.Files, string(file))
		}
	}
	program, err := simprogram.New(context.Background(), config)
	if err != nil {
		return nil, err
	}
	simulator := sim.New(sim.Config{
		Seed: s.Seed, Founders: s.Founders, System: program.Nodes(), Node: nodes.Config{Bug: t.Bug, Params: t.Params},
		Exponential: t.Params["latency-dist"] == "exponential", World: s, Log: s.Log, Trace: s.Trace(),
	})
	s.CarryMessages()
	simulator.Start(context.Background())
	return simulator, nil
}

func privateFolders(t spec.Test, node string) (folders []string) {
	if t.Server == nil {
		return nil
	}
	roles := t.Server.ResolvedRoles(nil)
	own := max(0, slices.IndexFunc(roles, func(r spec.Role) bool { return slices.Contains(r.NodeNames(), node) }))
	for _, folder := range roles[own].Private {
		folders = append(folders, string(folder))
	}
	return folders
}

func startControlled(job exact.Job, open backend.Opener, log cluster.Log) (cluster.Cluster, error) {
	run, err := loadRun(job, log)
	if err != nil {
		return nil, err
	}
	roaming.ReachNodesDirectly()
	config := hosted.Config{Open: open, Executable: exact.Executable, Founders: run.Founders, Log: log, Say: func(string) {}}
	if config.System, err = hostedSystem(run); err != nil {
		return nil, err
	}
	return hosted.Start(context.Background(), config)
}

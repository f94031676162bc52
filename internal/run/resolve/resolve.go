// Package resolve turns a test into a plan: it fills in the defaults, checks every
// setting and plans the faults. It starts nothing.
package resolve

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/backends/sim"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/network"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/workload"
)

// Plan is a test that is ready to run.
type Plan struct {
	// Test has every default filled in, so resolving it again changes nothing.
	Test     spec.Test
	Schedule nemesis.Schedule
	// Kinds are those that the test can use.
	Kinds    nemesis.Table
	Backend  launch.Backend
	Founders []string
	// Victims and Served, if set, are the only founders that take faults, and clients.
	Victims, Served []string
	Parts
	Params params.Values
	Terms  workload.Terms
	// Conditions names what the seed chose for a test with a swarm, such as "load=bursts".
	Conditions []string
	// Notes become warnings of each run.
	Notes []string
	// RecoveryUntested is set to repeat an exact run from a release that did not test recovery.
	RecoveryUntested bool
}

// Parts are the pieces that a test names. Go programs may bring their own.
type Parts struct {
	// System is nil for a program or a server.
	System *catalogue.System
	// OwnSystem says that a Go program brought System, which is then not a built-in one.
	OwnSystem bool
	// OwnModel says that it chose Model, as it must for a workload of its own.
	OwnModel bool
	// CustomFaults are a Go program's own kinds, and Perform does their steps on sim.
	CustomFaults []nemesis.CustomKind
	Perform      sim.Performer
	Workload     *workload.Definition
	Model        *model.Model
}

// Resolve checks a test and plans its run. Every error is a *spec.Error.
func Resolve(test spec.Test) (*Plan, error) { return ResolveWith(test, Parts{}) }

// ResolveWith is Resolve with some parts given, not looked up.
func ResolveWith(test spec.Test, parts Parts) (*Plan, error) {
	if len(test.Swarm) > 0 {
		return resolveSwarm(test, parts)
	}
	p := &Plan{Test: test, Parts: parts, Notes: slices.Clone(test.Notes)}
	for _, step := range []func() error{p.findSystem, p.findWorkload, p.findKinds, p.castRoles, p.fillSizes, p.checkSizes, p.resolveParams, p.planFaults, p.checkNeeds, p.tryParts} {
		if err := step(); err != nil {
			return nil, test.Source.Locate(spec.Blame("", err))
		}
	}
	return p, nil
}

// RandomSeed returns a seed that is short enough to type.
func RandomSeed() uint64 { return 1 + rand.Uint64N(999_999_999) }

// Exact reports whether the seed repeats the history byte for byte.
func (p *Plan) Exact() bool { return p.Simulated() || p.Backend.Repeats }

// Simulated reports whether the nodes are written for the simulator's time, in which
// computing takes none. Any other run has the pace and the margins of real processes.
func (p *Plan) Simulated() bool {
	return p.Test.On == spec.OnSim && (p.Test.Program == nil || p.Test.Program.Lockstep)
}

// UsersNodes reports whether the nodes are anything but a built-in system's.
func (p *Plan) UsersNodes() bool { return p.System == nil || p.OwnSystem }

// KeepsFiles reports whether the nodes are a user's processes on hosts of their own, where a crash can lose data in files.
func (p *Plan) KeepsFiles() bool { return p.UsersNodes() && p.Test.On != spec.OnSim }

// Launch returns what a backend needs to know of the run.
func (p *Plan) Launch(log cluster.Log) launch.Run {
	needs := p.Kinds.In(p.Schedule).Needs()
	if network.NeedsHolding(p.BaseLink()) {
		needs |= nemesis.NeedsHolding
	}
	return launch.Run{Test: p.Test, Founders: p.Founders, Schedule: p.Schedule, Needs: needs, Stream: p.Streams(), Log: log}
}

// Pinned returns the test with its schedule written out, so that editing the
// test does not plan the faults anew. It shares no slices or maps of the
// schedule or the parameters with the plan.
func (p *Plan) Pinned() spec.Test {
	test := p.Test
	test.Schedule, test.Params, test.Source = append(nemesis.Schedule{}, p.Schedule...), maps.Clone(test.Params), nil
	test.Planned = false
	for i := range test.Schedule {
		test.Schedule[i].Nodes = slices.Clone(test.Schedule[i].Nodes)
	}
	return test
}

func (p *Plan) findSystem() error {
	t := &p.Test
	if p.System == nil && t.System != "" {
		system, err := catalogue.FindSystem(t.System)
		if err != nil {
			return spec.Blame("system", err)
		}
		p.System = &system
	}
	subjects := 0
	for _, given := range []bool{p.System != nil, t.Program != nil, t.Server != nil} {
		if given {
			subjects++
		}
	}
	if subjects != 1 {
		return errors.New("a test needs exactly one of system, program and server")
	}
	switch {
	case p.System != nil:
		t.System, t.On = p.System.Name, cmp.Or(t.On, spec.OnSim)
		t.Name = cmp.Or(t.Name, t.System)
	case t.Program != nil:
		t.Name = cmp.Or(t.Name, filepath.Base(string(t.Program.Bin)))
		if t.Program.Lockstep {
			t.On = cmp.Or(t.On, spec.OnSim)
		}
	}
	t.Name, t.On = cmp.Or(t.Name, "test"), cmp.Or(t.On, spec.OnLocal)
	var err error
	if p.Backend, err = launch.Find(t.On); err != nil {
		return spec.Blame("on", err)
	}
	t.On = p.Backend.Name
	if t.Server != nil && t.On == spec.OnSim {
		return spec.Errorf("on", "a server needs a real network; run it on local, exact, docker or ssh")
	}
	if t.Seed == nil {
		t.Seed = new(RandomSeed())
	}
	if t.Bug == "" || p.System == nil {
		return nil // a program reads its bug from the environment
	}
	bug, err := p.System.FindBug(t.Bug)
	t.Bug = bug.Name
	return spec.Blame("bug", err)
}

func (p *Plan) findWorkload() error {
	t := &p.Test
	if p.Workload == nil {
		if p.System != nil {
			t.Workload = cmp.Or(t.Workload, p.System.Workload)
		}
		if t.Workload == "" {
			return errors.New("the test names no workload; `faultline list` shows them")
		}
		found, err := catalogue.FindWorkload(t.Workload)
		if err != nil {
			return spec.Blame("workload", err)
		}
		if !p.UsersNodes() && found.Name != p.System.Workload {
			return spec.Errorf("workload", "%s serves only the %s workload, not %s", t.System, p.System.Workload, found.Name)
		}
		p.Workload = &found
	}
	t.Workload = p.Workload.Name
	if p.Model != nil {
		return nil
	}
	found, err := models.Find(p.Workload.Model)
	p.Model = &found
	return err
}

func (p *Plan) defaults() catalogue.Defaults {
	if p.System == nil {
		return catalogue.Defaults{}
	}
	return p.System.Defaults(!p.Simulated(), p.Test.Bug)
}

func (p *Plan) fillSizes() error {
	t, defaults := &p.Test, p.defaults()
	if t.On == spec.OnSSH && t.SSH != nil && len(t.Names) == 0 {
		t.Nodes = cmp.Or(t.Nodes, min(len(t.SSH.Hosts), cmp.Or(defaults.Nodes, len(t.SSH.Hosts))))
	}
	t.Nodes = cmp.Or(t.Nodes, len(t.Names), defaults.Nodes, 5)
	t.Clients = cmp.Or(t.Clients, defaults.Clients, min(2*t.Nodes, spec.MaxClients))
	t.Rate = cmp.Or(t.Rate, defaults.Rate, 100)
	t.Duration = cmp.Or(t.Duration, text.Duration(defaults.Duration), text.Duration(10*time.Second))
	return nil
}

func (p *Plan) Setup() workload.Setup {
	t := p.Test
	return workload.Setup{Params: p.Params, Nodes: t.Nodes, Clients: t.Clients, Rate: max(t.Rate, 0), Duration: t.Duration.D(), Real: !p.Simulated()}
}

// ParamSpecs returns every parameter that the test takes, with the test's own defaults.
func (p *Plan) ParamSpecs() []params.Spec {
	var ofSystem []params.Spec
	if p.System != nil {
		ofSystem = p.System.Params
	}
	// The model's defaults are applied when its checker is made, under what the workload derives.
	ofModel := slices.Clone(p.Model.Params)
	for i := range ofModel {
		ofModel[i].Default = ""
	}
	defaults := p.defaults().Params
	if p.Test.Server != nil {
		defaults = p.Test.Server.Client.Traits().Params
	}
	specs := slices.Concat(ofSystem, p.Workload.Params, runParams, ofModel, p.Kinds.Params())
	for i := range specs {
		specs[i].Default = cmp.Or(defaults[specs[i].Name], specs[i].Default)
	}
	return specs
}

func (p *Plan) resolveParams() error {
	t := &p.Test
	specs := p.ParamSpecs()
	if p.UsersNodes() && t.Server == nil {
		specs = append(specs, nodeParams(t.Params)...)
	}
	values, err := params.Resolve(specs, t.Params)
	if mistake, ok := errors.AsType[*params.Error](err); ok {
		return spec.Blame("params."+mistake.Key, err)
	}
	p.Params, t.Params = values, values
	if p.Workload.Terms != nil {
		p.Terms = p.Workload.Terms(p.Setup())
	}
	t.Timeout = cmp.Or(t.Timeout, text.Duration(p.Terms.Timeout), text.Duration(time.Second))
	t.Settle = cmp.Or(t.Settle, text.Duration(p.defaultSettle()))
	return err
}

// tryParts finds bad parameters before anything is started.
func (p *Plan) tryParts() error {
	if _, err := p.Workload.New(p.Setup()); err != nil {
		return spec.Blame("params", err)
	}
	_, err := p.Checker(0)
	return spec.Blame("params", err)
}

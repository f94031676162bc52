// Package launch holds the table of backends, and starts a run's cluster on one.
package launch

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/docker"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/services"
	"github.com/faultline/faultline/nodes"
)

// Backend is a place where nodes run. One that makes real hosts sets Hosts; any
// other sets Start. The simulator has neither, as the run must watch over its nodes' code.
type Backend struct {
	Name spec.Backend
	// Doc says how it works, for a report on what works on this machine.
	Doc string
	// Repeats says that a seed gives the same history, whatever the nodes are.
	Repeats bool
	// Lacks are the abilities that it does not have; faults that need one are refused.
	Lacks nemesis.Needs
	// Hosts returns the opener for a test's settings.
	Hosts func(spec.Test) backend.Opener
	// Start returns a cluster whose founders are ready.
	Start func(context.Context, Run) (cluster.Cluster, error)
	// Probe, if set, tries what the backend needs of this machine. It may return a better Doc.
	Probe func(context.Context, spec.Test) (string, error)
	// EachHost, for a backend on machines that the test names, returns a test for each alone.
	EachHost func(spec.Test) map[string]spec.Test
}

// Exact is the backend on which unmodified programs and servers repeat.
const Exact spec.Backend = "exact"

var backends = []Backend{
	{Name: spec.OnSim, Doc: "needs nothing from the machine"},
	{Name: Exact, Doc: "unmodified programs in virtual time", Repeats: true, Start: startExact, Probe: probeExact},
	{Name: spec.OnLocal, Doc: "in namespaces", Hosts: func(spec.Test) backend.Opener { return local.Open }},
	{
		Name:  spec.OnDocker,
		Hosts: func(t spec.Test) backend.Opener { return docker.Opener(t.Docker) },
		Probe: func(ctx context.Context, _ spec.Test) (string, error) { return docker.Version(ctx) },
	},
	{
		Name: spec.OnSSH, Doc: "as root, or by sudo", EachHost: eachSSHHost,
		Hosts: func(t spec.Test) backend.Opener { return ssh.Opener(t.SSH) },
		Probe: func(_ context.Context, t spec.Test) (string, error) {
			if t.SSH == nil || len(t.SSH.Hosts) == 0 {
				return "", errors.New("not tried; name the hosts with --hosts a,b,c")
			}
			return "", nil
		},
	},
}

// Backends returns the name of every backend.
func Backends() []spec.Backend {
	var names []spec.Backend
	for _, b := range backends {
		names = append(names, b.Name)
	}
	return names
}

// Find returns the backend of that name.
func Find(name spec.Backend) (Backend, error) {
	name, err := text.Match("backend", string(name), Backends())
	if err != nil {
		return Backend{}, err
	}
	return backends[slices.Index(Backends(), name)], nil
}

func eachSSHHost(test spec.Test) map[string]spec.Test {
	if test.SSH == nil {
		return nil
	}
	tests := map[string]spec.Test{}
	for _, host := range test.SSH.Hosts {
		alone, settings := test, *test.SSH
		settings.Hosts, alone.SSH = []string{host}, &settings
		tests[host] = alone
	}
	return tests
}

// Run is what a backend needs to know of a planned run.
type Run struct {
	// Test has every default filled in, its parameters too.
	Test     spec.Test
	Founders []string
	Schedule nemesis.Schedule
	// Needs is what the schedule and the base link ask for.
	Needs nemesis.Needs
	// Stream says that messages between nodes need reliable, ordered links.
	Stream bool
	Log    cluster.Log
	// Steps, if set, gets the record of what every thread did, on a backend that Repeats.
	Steps *os.File
	// Watch and Trace, if set, see there what they see on sim: each line that a program
	// sends or receives, and each message between programs.
	Watch func(sent bool, line []byte)
	Trace func(from, to string, message nodes.Message, sent, received time.Duration)
}

// Services returns a new lin-kv and the like, for the run.
func (r Run) Services() cluster.Services { return services.New(*r.Test.Seed).Answer }

// Launch starts the run's cluster.
func (b Backend) Launch(ctx context.Context, run Run) (cluster.Cluster, error) {
	if b.Start != nil {
		return b.Start(ctx, run)
	}
	return startOnHosts(ctx, run, b.Hosts(run.Test))
}

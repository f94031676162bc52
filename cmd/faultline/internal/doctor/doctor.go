// Package doctor finds out what each backend can do, by trying it: it makes a
// real host and has its agent get ready for each family of faults.
package doctor

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// Finding is one thing that works or does not.
type Finding struct {
	Backend spec.Backend `json:"backend"`
	Host    string       `json:"host,omitempty"`
	// Faults is a family of faults, or "all" where the finding is about the whole backend.
	Faults string `json:"faults"`
	Works  bool   `json:"works"`
	// Detail says how it works, or why not and how to mend that.
	Detail string `json:"detail,omitempty"`
	// Optional marks the disk faults, unless the test asks for one. Many machines lack
	// FUSE, and a backend is fit for every other test without it.
	Optional bool `json:"optional,omitempty"`
}

// A family is the kinds of fault that need the same of a host.
type family struct {
	kinds []nemesis.Kind
	setup agent.Setup
}

// families returns them, first the kinds that any host can take.
func families() []family {
	all := []family{{}}
	for _, kind := range nemesis.Builtin() {
		setup := agent.Setup{Holds: kind.Needs.Has(nemesis.NeedsHolding), Clocks: kind.Needs.Has(nemesis.NeedsClocks)}
		setup.Disk.Mount = kind.Needs.Has(nemesis.NeedsDisk)
		i := slices.IndexFunc(all, func(f family) bool { return reflect.DeepEqual(f.setup, setup) })
		if i < 0 {
			i, all = len(all), append(all, family{setup: setup})
		}
		all[i].kinds = append(all[i].kinds, kind.Kind)
	}
	return all
}

// Examine tries the backends with a test's settings. Of config it needs Executable and Say.
func Examine(ctx context.Context, backends []spec.Backend, test spec.Test, config backend.Config) []Finding {
	var work errgroup.Group
	work.SetLimit(8) // a jump host drops logins when more than ten are under way
	var results []*[]Finding
	begin := func(examine func() []Finding) {
		result := new([]Finding)
		results = append(results, result)
		work.Go(func() error {
			*result = examine()
			return nil
		})
	}
	for _, on := range backends {
		subject := Finding{Backend: on, Faults: "all"}
		found, err := launch.Find(on)
		if err != nil {
			begin(func() []Finding { return subject.alone("", err) })
			continue
		}
		tests := map[string]spec.Test{"": test}
		if found.EachHost != nil && len(found.EachHost(test)) > 0 {
			tests = found.EachHost(test)
		}
		for _, host := range slices.Sorted(maps.Keys(tests)) {
			subject := subject
			subject.Host = host
			begin(func() []Finding { return subject.examine(ctx, found, tests[host], config) })
		}
	}
	_ = work.Wait()
	var findings []Finding
	for _, result := range results {
		findings = append(findings, *result...)
	}
	return findings
}

func (f Finding) examine(ctx context.Context, on launch.Backend, test spec.Test, config backend.Config) []Finding {
	var how string
	var err error
	if on.Probe != nil {
		how, err = on.Probe(ctx, test)
	}
	if how = cmp.Or(how, on.Doc); err != nil || on.Hosts == nil {
		return f.alone(how, err)
	}
	// Hosts for disk faults are made apart, since a container that asks for a missing device does not start.
	all := families()
	mounts := slices.IndexFunc(all, func(f family) bool { return f.setup.Disk.Mount })
	findings := f.try(ctx, on.Hosts(test), config, how, slices.Delete(slices.Clone(all), mounts, mounts+1))
	if !findings[0].Works {
		return findings
	}
	asked := slices.Concat(test.Faults, test.Schedule.Kinds())
	config.Disks, f.Faults = true, text.Join(all[mounts].kinds, ", ")
	f.Optional = !slices.ContainsFunc(asked, func(kind nemesis.Kind) bool { return slices.Contains(all[mounts].kinds, kind) })
	return append(findings, f.try(ctx, on.Hosts(test), config, "by a FUSE mount on the data folder", all[mounts:mounts+1])...)
}

func (f Finding) alone(detail string, err error) []Finding {
	if f.Works, f.Detail = err == nil, detail; err != nil {
		f.Detail = strings.TrimPrefix(err.Error(), "host "+f.Host+": ")
	}
	return []Finding{f}
}

func (f Finding) try(ctx context.Context, open backend.Opener, config backend.Config, how string, families []family) (findings []Finding) {
	config.RunID, config.Nodes = strings.ToLower(rand.Text()[:8]), 1
	hosts, err := open(ctx, config)
	if err != nil {
		return f.alone("", err)
	}
	for i, family := range families {
		family.setup.Node, family.setup.Tag = "doctor", config.RunID
		place, err := prepare(ctx, hosts, family.setup)
		if err != nil && i == 0 {
			return f.alone("", errors.Join(err, hosts.Close()))
		}
		if family.setup.Holds {
			how = "by " + string(place.Holder)
		} else if family.setup.Clocks {
			how = "by patching each process; the machine's clock is never set"
		}
		part := f
		part.Faults = text.Join(family.kinds, ", ")
		findings = append(findings, part.alone(how, err)...)
	}
	if err := hosts.Close(); err != nil {
		findings = append(findings, f.alone("", err)...)
	}
	return findings
}

func prepare(ctx context.Context, hosts backend.Backend, setup agent.Setup) (agent.Place, error) {
	host, err := hosts.Add(ctx, setup.Node)
	if err != nil {
		return agent.Place{}, err
	}
	client, err := agent.Connect(ctx, host, time.Now(), setup, agent.Handlers{Event: func(agent.Event) {}, Log: func(time.Duration, string) {}})
	if err != nil {
		return agent.Place{}, err
	}
	return client.Place, client.Close()
}

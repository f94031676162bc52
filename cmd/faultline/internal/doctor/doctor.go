// Package doctor finds out what each backend can do, by trying it: it makes a
// real host and has its agent get ready for each family of faults.
package doctor

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/docker"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/spec"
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
}

var families = []struct {
	faults string
	setup  agent.Setup
}{
	{"partition, loss, crash, pause, churn", agent.Setup{}},
	{"delay, duplicate, reorder", agent.Setup{Holds: true}},
	{"clock", agent.Setup{Clocks: true}},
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
		switch on {
		case spec.OnSim:
			begin(func() []Finding { return subject.alone("needs nothing from the machine", nil) })
		case spec.OnLocal:
			begin(func() []Finding { return subject.try(ctx, local.Open, config, "in namespaces") })
		case spec.OnDocker:
			begin(func() []Finding {
				version, err := docker.Version(ctx)
				if err != nil {
					return subject.alone("", err)
				}
				return subject.try(ctx, docker.Opener(test.Docker), config, version)
			})
		case spec.OnSSH:
			if test.SSH == nil || len(test.SSH.Hosts) == 0 {
				begin(func() []Finding { return subject.alone("", errors.New("not tried; name the hosts with --hosts a,b,c")) })
				continue
			}
			for _, host := range test.SSH.Hosts {
				subject, settings := subject, *test.SSH
				subject.Host, settings.Hosts = host, []string{host}
				begin(func() []Finding { return subject.try(ctx, ssh.Opener(&settings), config, "as root, or by sudo") })
			}
		}
	}
	_ = work.Wait()
	var findings []Finding
	for _, result := range results {
		findings = append(findings, *result...)
	}
	return findings
}

func (f Finding) alone(detail string, err error) []Finding {
	if f.Works, f.Detail = err == nil, detail; err != nil {
		f.Detail = strings.TrimPrefix(err.Error(), "host "+f.Host+": ")
	}
	return []Finding{f}
}

func (f Finding) try(ctx context.Context, open backend.Opener, config backend.Config, how string) (findings []Finding) {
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
		part.Faults = family.faults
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

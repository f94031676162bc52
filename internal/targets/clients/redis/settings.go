package redis

import (
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("redis", "The built-in client for Redis.")

// Settings are what a test file says under redis.
type Settings struct {
	Port     spec.Port   `yaml:"port,omitempty" doc:"The server's port; 6379 by default."`
	Password spec.Secret `yaml:"password,omitempty" doc:"The server's password, as {{env \"NAME\"}}."`
	Wait     uint16      `yaml:"wait,omitempty" doc:"Count an update as ok only once WAIT says that this many replicas have it."`
	Sentinel *Sentinel   `yaml:"sentinel,omitempty" doc:"Ask the node's Sentinel for the primary, and speak to that."`
}

// Sentinel is the Sentinel on each node.
type Sentinel struct {
	Name     string      `yaml:"name" required:"true" doc:"The name under which it monitors the primary."`
	Port     spec.Port   `yaml:"port,omitempty" doc:"Its port; 26379 by default."`
	Password spec.Secret `yaml:"password,omitempty" doc:"Its password, as {{env \"NAME\"}}."`
}

// Traits implements client.Settings.
func (s *Settings) Traits() spec.ClientTraits {
	return spec.ClientTraits{NamesLeader: true, Params: client.CASParams(true)}
}

// Check implements client.Settings.
func (s *Settings) Check(workload string) error {
	return client.Serves("redis", workload, client.RegisterWorkloads, client.SetWorkloads, client.CounterWorkloads)
}

package redis

import (
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("redis", "The built-in client for Redis.")

// Settings are what a test file says under redis.
type Settings struct {
	Port        spec.Port   `yaml:"port,omitempty" doc:"The server's port; 6379 by default."`
	Password    spec.Secret `yaml:"password,omitempty" doc:"The server's password, as {{env \"NAME\"}}."`
	Wait        uint16      `yaml:"wait,omitempty" doc:"Count an update as ok only once WAIT says that this many replicas have it."`
	WaitOnReads bool        `yaml:"wait-on-reads,omitempty" doc:"Count a read as ok only once as many replicas have what it saw."`
	Sentinel    *Sentinel   `yaml:"sentinel,omitempty" doc:"Ask the node's Sentinel for the primary, and speak to that."`
}

// Sentinel is the Sentinel on each node.
type Sentinel struct {
	Name     string      `yaml:"name" required:"true" doc:"The name under which it monitors the primary."`
	Port     spec.Port   `yaml:"port,omitempty" doc:"Its port; 26379 by default."`
	Password spec.Secret `yaml:"password,omitempty" doc:"Its password, as {{env \"NAME\"}}."`
}

// Validate refuses a setting that would do nothing.
func (s *Settings) Validate() error {
	if s.WaitOnReads && s.Wait == 0 {
		return spec.Errorf("wait-on-reads", "wait-on-reads needs wait, which says for how many replicas")
	}
	return nil
}

// Traits implements client.Settings.
func (s *Settings) Traits() spec.ClientTraits {
	return spec.ClientTraits{NamesLeader: true, Params: client.CASParams(true)}
}

// Check implements client.Settings.
func (s *Settings) Check(workload string) error {
	return client.Serves("redis", workload, client.RegisterWorkloads, client.SetWorkloads, client.CounterWorkloads,
		client.TransactionWorkloads, client.QueueWorkloads, client.MutexWorkloads, client.KVWorkloads)
}

package etcd

import (
	"cmp"
	"time"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/httpconn"
	"github.com/faultline/faultline/internal/text"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("etcd", "The built-in client for etcd.")

// Settings are what a test file says under etcd.
type Settings struct {
	Port         spec.Port     `yaml:"port,omitempty" doc:"The client port; 2379 by default."`
	Serializable bool          `yaml:"serializable,omitempty" doc:"Read from the node's own copy, without asking a quorum."`
	TLS          bool          `yaml:"tls,omitempty" doc:"Speak TLS, trusting any certificate."`
	User         string        `yaml:"user,omitempty" doc:"The user to authenticate as."`
	Password     spec.Secret   `yaml:"password,omitempty" doc:"That user's password, as {{env \"NAME\"}}."`
	Lease        text.Duration `yaml:"lease,omitempty" doc:"Hold each lock with a lease of so many seconds, as etcd's own locks do; by default a lock never expires."`
}

// Validate refuses a setting that etcd would not use as it is given.
func (s *Settings) Validate() error {
	if s.Password != "" && s.User == "" {
		return spec.Errorf("password", "a password needs a user")
	}
	if s.Lease < 0 || s.Lease.D()%time.Second != 0 {
		return spec.Errorf("lease", "etcd's leases last a whole number of seconds, not %v", s.Lease)
	}
	return nil
}

// Traits implements client.Settings.
func (s *Settings) Traits() spec.ClientTraits {
	return spec.ClientTraits{NamesLeader: true, Params: client.CASParams(true)}
}

// Check implements client.Settings.
func (s *Settings) Check(workload string) error {
	return client.Serves("etcd", workload, client.RegisterWorkloads, client.SetWorkloads, client.TransactionWorkloads, client.MutexWorkloads, client.KVWorkloads)
}

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	password, err := target.Secret(s.Password)
	return &protocol{Settings: s, target: target, origin: httpconn.Origin(target.Address(cmp.Or(s.Port, 2379)), s.TLS), password: password}, err
}

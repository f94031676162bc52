// Package clients lists the clients, and keeps the sessions that they have with a node.
//
// Each client is a package below this one, written against the contract in package
// client. To add one, write its package and name its Kind in this file.
package clients

import (
	"errors"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/etcd"
	"github.com/faultline/faultline/internal/targets/clients/httpclient"
	"github.com/faultline/faultline/internal/targets/clients/mysql"
	"github.com/faultline/faultline/internal/targets/clients/postgres"
	"github.com/faultline/faultline/internal/targets/clients/program"
	"github.com/faultline/faultline/internal/targets/clients/redis"
)

func init() {
	spec.RegisterClients(etcd.Kind, redis.Kind, postgres.Kind, mysql.Kind, httpclient.Kind, program.Kind)
}

// The parts of the contract that a Pool's user meets.
type (
	Target  = client.Target
	Mistake = client.Mistake
)

var errNoClient = errors.New("the test names no client")

// Check reports why the client cannot serve the workload, before anything is started.
func Check(config spec.Client, workload string) error {
	settings, given := config.Settings.(client.Settings)
	if !given {
		return spec.Blame("server.client", errNoClient)
	}
	return settings.Check(workload)
}

// NewProtocol returns what opens sessions with one node, for a caller that keeps them itself.
func NewProtocol(config spec.Client, target Target) (client.Protocol, error) {
	settings, given := config.Settings.(client.Settings)
	if !given {
		return nil, errNoClient
	}
	return settings.Protocol(target)
}

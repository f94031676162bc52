// Package local is the backend that needs nothing but Linux: each host is a set
// of namespaces on a private bridge, inside a user namespace. It needs no root and
// no other program, and leaves the machine's own network alone.
//
// The controller starts a hub, which is process 1 of the outer namespaces, owns
// the bridge and starts the hosts. The hub exits when its socket to the controller
// closes, however that happens, and the kernel then ends all the rest.
package local

import (
	"context"
	"os"

	"github.com/faultline/faultline/internal/backends/backend"
)

// The hidden commands under which faultline runs ServeHub and ServeHost.
const (
	HubCommand  = "local-hub"
	HostCommand = "local-host"
)

// Probe reports why this machine cannot make local hosts, and how to mend that,
// or returns nil. The executable is faultline's; "" means this process's.
func Probe(ctx context.Context, executable string) (err error) {
	if executable == "" {
		if executable, err = os.Executable(); err != nil {
			return err
		}
	}
	hosts, err := Open(ctx, backend.Config{RunID: "probe", Executable: executable})
	if err != nil {
		return err
	}
	return hosts.Close()
}

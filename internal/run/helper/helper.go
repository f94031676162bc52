// Package helper serves the hidden commands under which faultline runs itself on hosts.
package helper

import (
	"fmt"
	"os"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/targets/clients/roaming"
	"github.com/faultline/faultline/nodes"
)

// ServeIfAsked returns at once, unless the process was started as an agent, a node or a
// part of a backend; then it serves and exits. Any binary that runs tests
// on real hosts calls it first thing, in main or TestMain.
func ServeIfAsked() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == backend.AgentCommand:
		err = agent.Serve(os.Stdin, os.Stdout)
	case len(args) == 1 && args[0] == local.HostCommand:
		err = local.ServeHost()
	case len(args) == 2 && args[0] == local.HubCommand:
		err = local.ServeHub(args[1])
	case len(args) == 3 && args[0] == ssh.HostCommand:
		err = ssh.Serve(args[1], args[2])
	case len(args) == 2 && args[0] == launch.NodeCommand:
		err = serveNode(args[1])
	case len(args) >= 3 && args[0] == roaming.GatewayCommand:
		err = roaming.ServeGateway(args[1], args[2:])
	default:
		var served bool
		if served, err = launch.ServeExact(args); !served {
			return
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "faultline:", err)
		os.Exit(255)
	}
	os.Exit(0)
}

func serveNode(name string) error {
	system, err := catalogue.FindSystem(name)
	if err != nil {
		return err
	}
	return nodes.Serve(system.System, os.Stdin, os.Stdout)
}

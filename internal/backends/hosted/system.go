package hosted

import (
	"context"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// System is what runs on the hosts: a program that speaks JSON lines, or any server.
type System struct {
	Uploads []backend.Upload
	// Files are the uploads, by their paths, that belong in each working folder.
	Files       []string
	LogPatterns []string
	// Roles and RoleOf are set where nodes may differ. Each role then has its own Files
	// and LogPatterns, and Uploads holds those of all.
	Roles  []*Role
	RoleOf func(node string) *Role
	// Aliases holds further host names, by the name of the node that they lead to.
	Aliases map[string][]string
	// Custom, if set, starts or stops one of the test's own faults on a node.
	Custom func(context.Context, *Node, nemesis.Custom) error
	// Relayed says that agents carry the nodes' messages, by stream or by datagram.
	Relayed, Stream bool
	// Hide, if set, takes secrets out of text that came from a node.
	Hide func(string) string
	// Install prepares a new host, and returns the driver of its node. Every
	// founder is installed before any starts.
	Install func(context.Context, *Node) (Driver, error)
}

// Role is one kind of node.
type Role struct {
	backend.Role
	// Files and LogPatterns are as in System.
	Files, LogPatterns []string
	// CleanExitAdvice, if set, is told to the user when a node exits with status 0.
	CleanExitAdvice string
}

func (s System) withOneRole() System {
	only := &Role{Role: backend.Role{Uploads: s.Uploads}, Files: s.Files, LogPatterns: s.LogPatterns}
	s.Roles, s.RoleOf = []*Role{only}, func(string) *Role { return only }
	return s
}

// Driver runs one node, through all its lives.
type Driver interface {
	// Start starts the node's processes, and returns once it can be called. The
	// context ends if the node stops meanwhile.
	Start(ctx context.Context) error
	// Invoke starts an operation at a node that is up, and must not wait. The
	// context ends with the node's life.
	Invoke(ctx context.Context, call cluster.Call)
	// Close frees what the driver holds on the controller.
	Close()
}

// A Listener is a driver whose node speaks JSON lines.
type Listener interface {
	// Hear takes the events Printed, Noticed and Misbehaved, and must not wait.
	Hear(agent.Event)
}

// A Preparer is a driver with work to do once every founder is ready. The
// founders take their turns in order.
type Preparer interface {
	Prepare(ctx context.Context) error
}

// A Prober is a driver that can tell whether its running node is ready.
type Prober interface {
	// Probe returns why it is not, or nil.
	Probe(ctx context.Context) error
}

// A Voter is a driver whose node can say who leads.
type Voter interface {
	// Vote returns an empty vote if the node does not know.
	Vote(ctx context.Context) Vote
}

// Vote names a leader. The highest term wins, and then the most votes.
type Vote struct {
	Leader string
	Term   uint64
	// Problem may say why there is no Leader.
	Problem string
}

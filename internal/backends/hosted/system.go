package hosted

import (
	"context"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/engine/cluster"
)

// System is what runs on the hosts: a program that speaks JSON lines, or any server.
type System struct {
	Uploads []backend.Upload
	// Files are the uploads, by their paths, that belong in each working folder.
	Files       []string
	LogPatterns []string
	// Relayed says that agents carry the nodes' messages, by stream or by datagram.
	Relayed, Stream bool
	// Hide, if set, takes secrets out of text that came from a node.
	Hide func(string) string
	// Install prepares a new host, and returns the driver of its node. Every
	// founder is installed before any starts.
	Install func(context.Context, *Node) (Driver, error)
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

// A Preparer is a driver with work to do once every founder is ready.
type Preparer interface {
	Prepare(ctx context.Context) error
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
}

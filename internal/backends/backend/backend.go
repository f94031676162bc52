// Package backend is the contract of the real backends. A backend only makes a
// host and starts an agent on it; all else is the same everywhere.
package backend

import (
	"context"
	"errors"
	"io"
	"net/netip"
)

// AgentCommand is the argument with which faultline is an agent on its standard
// input and output.
const AgentCommand = "agent"

// Config is what every backend is told about a run.
type Config struct {
	// RunID is unique to the run, and made of lower-case letters and digits.
	RunID string
	// Executable is the faultline binary on the controller.
	Executable string
	// Nodes is the most hosts that the run needs at one time.
	Nodes int
	// Founders are the nodes that the run begins with. Their hosts are added side by
	// side, so a backend whose hosts or addresses have an order takes it from this list.
	Founders []string
	// Spares is how many more would help: with one, a newcomer need not wait until
	// a departed node's host is free.
	Spares int
	// Uploads are what every host needs. No two have the same base name, and a
	// backend that copies them keeps those names and puts them in one folder.
	Uploads []Upload
	// Roles are the kinds of node, at least one, and RoleOf returns a node's. A
	// backend whose hosts are all alike may ignore both, and both may be nil.
	Roles  []*Role
	RoleOf func(node string) *Role
	// Disks says that the agents will mount a FUSE file system, for disk faults.
	Disks bool
	// Say tells the user of slow work, such as pulling an image.
	Say func(message string)
}

// Upload is a file or a folder on the controller.
type Upload struct {
	// Path is absolute. It may be a symbolic link, whose own name counts.
	Path string
	// Command is set where the test gave only a name, which was found on the
	// controller's PATH. A backend whose hosts have a program of that name may leave
	// it out of Host.Paths, and the agent then looks on the host's PATH. If the
	// controller lacks it, Path is empty and there is nothing to upload.
	Command string
}

// Opener prepares a backend: it makes the network, builds the image and so on.
// The context bounds only the call.
type Opener func(context.Context, Config) (Backend, error)

// ErrFull is what Add wraps when every host of a fixed pool is in use. The caller
// tries again if it is just releasing one.
var ErrFull = errors.New("every host is in use")

// Backend makes hosts. It is safe for concurrent use.
type Backend interface {
	// Add makes a host for a node, with the uploads in place, and starts an agent
	// on it. The context bounds only the call.
	Add(ctx context.Context, node string) (Host, error)
	// Close removes all that the backend made, hosts that were not released included.
	Close() error
}

// Host is a place for one node, with an agent running.
type Host struct {
	// Stream is the agent's standard input and output. Closing it must end reads and
	// writes that are waiting. Text ahead of the agent's greeting is skipped.
	Stream io.ReadWriteCloser
	// Address is where the other hosts reach this one.
	Address netip.Addr
	// Dir is a folder for this node alone. The agent makes it, with its parents, and
	// refuses one that holds anything. It removes the folder when it exits.
	Dir string
	// Fence is a folder above Dir's parent that faultline made, and that keeps the
	// machine's other users out. The agent opens a way through it that only the
	// node's processes can see, so that they may change user. It may be empty.
	Fence string
	// Kind says how much of the host is the node's alone.
	Kind Kind
	// Image is set in a container.
	Image *Image
	// Withheld are capabilities that the agent has for its own work, and the node must not get.
	Withheld []int
	// Paths says where each upload is on the host, by its Upload.Path.
	Paths map[string]string
	// SparePorts are TCP ports that no fault may touch.
	SparePorts []uint16
	// Stderr returns the end of what the agent printed there, to explain a failure.
	Stderr func() string
	// Release frees the host. It is called once, after the agent has been asked to
	// exit and Stream has been closed.
	Release func() error
}

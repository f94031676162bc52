package backend

import "time"

// Kind says how much of a host belongs to its node, and so what the agent may change there.
type Kind uint8

// The kinds of host.
const (
	// Machine is somebody's computer. The agent changes only its own view of the files.
	Machine Kind = iota
	// Namespaces share the controller's files, but the host name, the process ids and
	// shared memory are the node's own.
	Namespaces
	// Container has files of its own, which go when the run ends.
	Container
)

// Role is what one kind of node needs of its host.
type Role struct {
	// Uploads are the part of Config.Uploads that this role uses.
	Uploads []Upload
	// User is whom the node runs as, or "" for the host's own user.
	User string
	// Private folders are the node's own, and empty at first.
	Private []string

	// The rest is for containers. Image or Build replaces the backend's own setting.
	Image string
	Build *Build
	// Server says that the node is a server, which may expect the rights that
	// `docker run` would give it, above all to become another user.
	Server bool
	// AsIs says that the node runs its image's own entry point.
	AsIs bool
	// Volumes are the node's own folders too, and begin with what the image has there.
	Volumes []string
	Copies  []Copy
}

// Build says how to build an image.
type Build struct {
	// Text, if set, stands in for the Dockerfile.
	Context, Dockerfile, Text, Target string
	Args                              map[string]string
}

// Copy is a file or a folder, and where it belongs on a host.
type Copy struct{ From, To string }

// Image is what a container's image says about running it.
type Image struct {
	Entrypoint, Command []string
	User, WorkDir       string
	// SetsHome says that the image's environment has HOME, which then holds for any user.
	SetsHome bool
	// HealthCheck is a command, or nil. HealthyWithin is how long Docker would wait for it to pass.
	HealthCheck   []string
	HealthyWithin time.Duration
	// Volumes holds the role's and the image's own.
	Volumes []string
	// Copies are the role's, with From where the backend has put each in the container.
	Copies []Copy
}

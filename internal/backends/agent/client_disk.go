package agent

import (
	"context"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk"
)

// DiskSetup says how a node's data is to be kept.
type DiskSetup struct {
	// Mount puts the data and private folders on a file system that can lose power, fail
	// and be slow. A host that cannot mount it is refused at once.
	Mount bool
	// Strict has a power loss keep only what POSIX promises.
	Strict bool
}

// A diskCommand is a request to the mount, or else damage to do.
type diskCommand struct {
	Request disk.Request
	Damage  *nemesis.Damage
}

// Disk hands a request to the mount. The report names files as nemesis.FileEffect says, and
// counts the changes since the node's first start. The agent itself says when the node is up or down.
func (c *Client) Disk(ctx context.Context, request disk.Request) (disk.Report, error) {
	a, err := c.call(ctx, command{Verb: verbDisk, Disk: &diskCommand{Request: request}})
	return a.Disk, err
}

// Corrupt damages one of the files of a node that is down, and says how. It needs no mount.
func (c *Client) Corrupt(ctx context.Context, damage nemesis.Damage) ([]nemesis.FileEffect, error) {
	a, err := c.call(ctx, command{Verb: verbDisk, Disk: &diskCommand{Damage: &damage}})
	return a.Disk.Files, err
}

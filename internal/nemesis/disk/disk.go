// Package disk is the mechanism of the faults on a node's data folder.
//
// A [Mount] covers the folder with the file system of package fusefs. A helper
// process serves it: this same binary, run again under another name, so importing
// the package is all that a program needs. The helper starts nothing, and is neither
// paused nor killed with the node.
//
// A power loss takes these steps, and each guards against a false alarm:
//
//  1. Cut: syncs are held unanswered, so the node acknowledges nothing more.
//  2. The caller sends SIGKILL to the node's processes.
//  3. Dying: the held calls fail, since a process cannot die inside one.
//  4. Dead, once the caller has reaped them all.
//  5. RollBack: what was not durable is taken away, and the kernel's caches are dropped.
//
// [Corrupt] edits files directly, and needs no mount.
package disk

import (
	"time"

	"github.com/faultline/faultline/internal/nemesis"
)

// Action is something that a Mount can do.
type Action uint8

// The actions.
const (
	Look      Action = iota // only report
	Commit                  // make everything durable
	SetFaults               // apply Request.Faults, and report what those before them did
	CutAtSync               // have the next sync cut the power, and wait up to Request.Patience for it
	Cut
	Dying
	Dead
	RollBack // as Request.Outage says
	syncAll  // a process's sync or syncfs
)

// Request is an action with its arguments.
type Request struct {
	Action   Action
	Faults   nemesis.Disk
	Outage   nemesis.Outage
	Patience time.Duration
}

// Report is the answer to a Request.
type Report struct {
	Files []nemesis.FileEffect
	// PowerCut answers CutAtSync.
	PowerCut bool
	// Changes counts the writes and new names since the mount, and Failures the calls that a fault made fail.
	Changes, Failures int
}

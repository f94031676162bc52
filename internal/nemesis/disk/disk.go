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
//  3. Down: the held calls fail, since a process cannot die inside one.
//  4. The caller reaps them all. Pages that they had mapped arrive as writes meanwhile.
//  5. RollBack: what was not durable is taken away, and the kernel's caches are dropped.
//  6. Up, before the node starts again.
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
	Apply                   // start or stop the fault in Request.Change; a stop reports what it did
	CutAtSync               // have a sync cut the power, and wait up to Request.Patience for it
	Cut                     // cut the power now
	Down                    // the node has been sent SIGKILL: no call waits or fails from now on
	Up                      // the node is about to start: undo Down
	RollBack                // as Request.Outage says
	syncAll                 // a process's sync or syncfs
)

// Request is an action with its arguments.
type Request struct {
	Action Action
	Change nemesis.DiskChange
	Outage nemesis.Outage
	// Spare is the most syncs that CutAtSync still lets by.
	Spare    int
	Patience time.Duration
}

// Report is the answer to a Request. Its paths are within the mount.
type Report struct {
	Files []nemesis.FileEffect
	// CutAt is the file whose sync has cut the power, if one has.
	CutAt string
	// Changes counts the writes and new names since the mount.
	Changes int
}

package nemesis

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/internal/text"
)

// This file holds what the disk faults ask of a backend, and what it tells in return:
// the Value of its Applied event is an Account.

// Outage is the effect with which a kill becomes a power loss.
type Outage struct {
	// Torn lets Seed choose a part of the unsynced changes to survive.
	Torn bool
	Seed uint64
}

// Damage is the effect that corrupts one of a stopped node's files. Seed chooses the file and the place.
type Damage struct {
	// Truncate cuts the file short; otherwise one bit is flipped.
	Truncate bool
	// Files, if set, is a pattern that the file must match; see Damage.Takes.
	Files string
	Seed  uint64
}

// DiskChange is the effect that starts a fault on a node's disk calls, or with a zero Disk, stops it.
type DiskChange struct {
	// ID tells faults apart, since several may be in force.
	ID   int
	Disk Disk
	// Seed decides which calls fail.
	Seed uint64
}

// Disk is what one fault does to the calls that a node makes on its data.
type Disk struct {
	// Delay is how long each sync that has something to write takes.
	Delay time.Duration
	// FailWrites and FailSyncs are the chances that such a call fails with EIO, from 0 to 1.
	FailWrites, FailSyncs float64
	// Full fails every call that needs more room, with ENOSPC.
	Full bool
}

func (Outage) effect()     {}
func (Damage) effect()     {}
func (DiskChange) effect() {}

// seed gives each fault luck of its own. A backend mixes in the run's seed and the node.
func (f Fault) seed() uint64 { return uint64(random.Key(f.At).With(uint64(f.Draw))) }

// FileEffect is what a disk fault did to one file, as the history shows it.
type FileEffect struct {
	// File is a path within the data folder, the whole path of a file in a private
	// folder, or a key in a simulated node's store.
	File string `json:"file"`
	// LostBytes counts written bytes that a power loss or a truncation took.
	LostBytes int64 `json:"lost_bytes,omitempty"`
	// Undone lists the other changes that a power loss took back: "create", "remove",
	// "rename", "resize" and "attributes".
	Undone []string `json:"undone,omitempty"`
	// FlippedAt is the offset of the byte in which a bit was flipped.
	FlippedAt *int64 `json:"flipped_at,omitempty"`
	// These count the calls that were made to fail or to wait.
	FailedWrites int `json:"failed_writes,omitempty"`
	FailedSyncs  int `json:"failed_syncs,omitempty"`
	SlowSyncs    int `json:"slow_syncs,omitempty"`
}

// Describe returns words that follow the file's name, such as "lost 12 bytes".
func (e FileEffect) Describe() string {
	var parts []string
	add := func(verb string, count int64, noun string) {
		if count == 1 {
			parts = append(parts, verb+" 1 "+noun)
		} else if count > 1 {
			parts = append(parts, fmt.Sprintf("%s %d %ss", verb, count, noun))
		}
	}
	add("lost", e.LostBytes, "byte")
	if len(e.Undone) > 0 {
		parts = append(parts, "had its "+strings.Join(e.Undone, ", ")+" undone")
	}
	if e.FlippedAt != nil {
		parts = append(parts, fmt.Sprint("had a bit flipped at byte ", *e.FlippedAt))
	}
	add("had", int64(e.FailedWrites), "failed write")
	add("had", int64(e.FailedSyncs), "failed sync")
	add("had", int64(e.SlowSyncs), "slow sync")
	return strings.Join(parts, " and ")
}

// Account says, by node, what a fault did to which files.
type Account map[string][]FileEffect

// maxListedFiles keeps a line of the history short when a node loses thousands of files.
const maxListedFiles = 100

// Add enters a node's files. Those beyond the limit are summed up in one last entry.
func (a Account) Add(node string, files []FileEffect) {
	if len(files) > maxListedFiles {
		rest := FileEffect{File: fmt.Sprintf("(%d more files)", len(files)-maxListedFiles+1)}
		for _, e := range files[maxListedFiles-1:] {
			rest.LostBytes += e.LostBytes
			rest.FailedWrites += e.FailedWrites
			rest.FailedSyncs += e.FailedSyncs
			rest.SlowSyncs += e.SlowSyncs
			rest.Undone = slices.Compact(slices.Sorted(slices.Values(append(rest.Undone, e.Undone...))))
		}
		files = append(slices.Clone(files[:maxListedFiles-1]), rest)
	}
	if len(files) > 0 {
		a[node] = files
	}
}

// Value returns the account for an Applied event, or Null if it is empty.
func (a Account) Value() history.Value {
	if len(a) == 0 {
		return history.Null
	}
	return history.Of(a)
}

// Each visits the files, in the order of the nodes' names.
func (a Account) Each(visit func(node string, effect FileEffect)) {
	for _, node := range slices.Sorted(maps.Keys(a)) {
		for _, effect := range a[node] {
			visit(node, effect)
		}
	}
}

// summary names the first files, or returns none if there is no file.
func (a Account) summary(none string) string {
	const shown = 2
	var parts []string
	a.Each(func(node string, e FileEffect) {
		parts = append(parts, node+"'s "+text.Printable(e.File)+" "+e.Describe())
	})
	switch {
	case len(parts) == 0:
		return none
	case len(parts) > shown:
		parts = append(parts[:shown], fmt.Sprintf("%d more", len(parts)-shown))
	}
	return strings.Join(parts, "; ")
}

// DiskDetail is the Detail of a disk fault's lines. The files are on the start line of
// power-loss and corrupt, and on the stop line of disk-error and disk-slow.
type DiskDetail struct {
	Mode  string  `json:"mode,omitempty"`
	Files Account `json:"files,omitempty"`
}

// DiskDetail returns what a line says of the disk; nothing, if it is of another kind.
func (l Line) DiskDetail() (detail DiskDetail) {
	if l.Detail.Decode(&detail) != nil {
		return DiskDetail{}
	}
	return detail
}

// noteDisk turns the backend's account, which is in Detail, into a DiskDetail.
func (s *Strike) noteDisk() DiskDetail {
	detail := DiskDetail{Mode: s.Mode}
	_ = s.Detail.Decode(&detail.Files) // Null leaves it empty
	if s.Detail = history.Null; detail.Mode != "" || len(detail.Files) > 0 {
		s.Detail = history.Of(detail)
	}
	return detail
}

// WroteNothing is the warning for a disk fault at a node that keeps its data elsewhere.
func WroteNothing(node string) string {
	return node + " had written nothing under its data folder when a disk fault struck, so the fault could not touch its data"
}
